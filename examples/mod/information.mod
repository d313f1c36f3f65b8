// Sticky information: each period a share of firms updates its plans. Money is partly announced.
@#ifndef vintages
@#define vintages = 6
@#endif

var y pi m inflation; varexo now news markup;
parameters lambda alpha rho trend;
lambda = 0.3; alpha = 0.2; rho = 0.5; trend = 0.8;

model(linear);
# slope = alpha*lambda/(1 - lambda);
pi = slope*y + markup - 0.4*markup(-1)
@#for j in 1:vintages
     + lambda*(1 - lambda)^@{j - 1}*EXPECTATION(-@{j})(pi + alpha*(y - y(-1)))
@#endfor
     ;
y = y(-1) + m - pi + 0.1*(EXPECTATION(-1)(m(+2)) - EXPECTATION(-2)(EXPECTATION(-1)(m)));
m = rho*m(-1) + now + news(-3);
inflation = trend + pi;
end;

initval; inflation = trend; end;
shocks; var now = 0.25; var news = 0.09; var markup = 0.04; corr now, markup = -0.3; end;
stoch_simul(order=1, irf=12, nograph) y pi m inflation;

varobs y inflation;
estimated_params;
lambda, 0.25, 0.01, 0.99;
alpha, 0.3, 0.001, 5;
rho, 0.4, -0.99, 0.99;
trend, 1;
stderr now, 0.4; stderr markup, 0.3;
corr now, markup, -0.1, -1, 1;
end;
