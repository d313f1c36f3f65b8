// A growth model whose steady-state function sets the weight of leisure, and solves for hours.
var y c k n z; varexo e; parameters alpha beta delta rho psi sigma target;
shares = [0.30 0.33
          0.36 0.40];
country = 'small';
if strcmp(country, 'large') || size(shares, 1) > 2
  alpha = shares(1, 1);
else
  alpha = shares(2, 1);
end
rate = 0;
for month = 1:3
  rate = rate + month/600;
end
beta = 1/(1 + rate); delta = 0.025; rho = 0.9; sigma = 2; target = 0.4;

model;
c^-sigma = beta*c(+1)^-sigma*(alpha*y(+1)/k + 1 - delta);
psi/(1 - n) = c^-sigma*(1 - alpha)*y/n;
y = exp(z)*k(-1)^alpha*n^(1 - alpha);
k = (1 - delta)*k(-1) + y - c;
z = rho*z(-1) + e;
end;
steady;
shocks; var e; stderr psi/100; end;
varobs y;
stoch_simul(order=1, irf=0);
