// A central bank chooses the interest rate, to steady inflation, output and the rate itself.
// It commits to a plan, unless the macro variable `discretion` is 1.
@#ifndef discretion
@#define discretion = 0
@#endif
var y pi i g u change;
varexo demand cost;
parameters beta sigma kappa forward rho_g rho_u weight_y weight_i;

beta = 0.99;
sigma = 2;
kappa = 0.15;
forward = 0.6;
rho_g = 0.8;
rho_u = 0.5;
weight_y = 0.25;
weight_i = 0.1;

model(linear);
y = forward*y(+1) + (1 - forward)*y(-1) - (i - pi(+1))/sigma + g;
pi = beta*forward*pi(+1) + (1 - forward)*pi(-1) + kappa*y + u;
g = rho_g*g(-1) + demand;
u = rho_u*u(-1) + cost;
change = i - i(-1);
end;

shocks;
var demand; stderr 0.5;
var cost; stderr 0.3;
end;

planner_objective pi^2 + weight_y*y^2 + weight_i*change^2;

@#if discretion
discretionary_policy(instruments=(i), planner_discount=beta, discretionary_tol=1e-13, irf=12, nograph);
@#else
ramsey_model(instruments=(i), planner_discount=beta);
stoch_simul(order=2, irf=12, nograph);
evaluate_planner_objective;
@#endif

varobs pi i;
estimated_params;
kappa, 0.1, 0, 2;
rho_g, 0.7, 0, 1;
rho_u, 0.4, 0, 1;
weight_y, 0.2, 0, 10;
weight_i, 0.2, 0, 10;
stderr demand, 0.4;
stderr cost, 0.4;
end;
