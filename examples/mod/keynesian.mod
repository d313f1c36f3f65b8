// Three equations: demand, a Phillips curve and an interest-rate rule.
var y pi i;
varexo demand cost policy;
parameters beta sigma kappa forward smoothing phi_pi phi_y;

beta = 0.99;
sigma = 2;
kappa = 0.15;
forward = 0.6;
smoothing = 0.7;
phi_pi = 1.6;
phi_y = 0.3;

model(linear);
y = forward*y(+1) + (1 - forward)*y(-1) - (i - pi(+1))/sigma + demand;
pi = beta*forward*pi(+1) + (1 - forward)*pi(-1) + kappa*y + cost;
i = smoothing*i(-1) + (1 - smoothing)*(phi_pi*pi + phi_y*y) + policy;
end;

shocks;
var demand; stderr 0.5;
var cost; stderr 0.3;
var policy = 0.2^2;
end;

stoch_simul(order=1, irf=12, nograph);

varobs y pi i;
estimated_params;
kappa, 0.1, 0, 2;
forward, 0.5, 0, 1;
smoothing, 0.6, 0, 1;
phi_pi, 1.5, 0, 10;
phi_y, 0.25;
stderr demand, 0.4;
stderr cost, 0.4;
stderr policy, 0.3;
end;
