// Discretion with two instruments, a cross term, long leads and lags, and an old expectation.
var p x i g u;
varexo e v;
parameters kappa weight;
kappa = 0.2; weight = 0.3;
model(linear);
p = 0.5*p(+1) + 0.2*p(+2) + 0.2*p(-2) + kappa*x + 0.1*EXPECTATION(-1)(x) + u + 0.3*e(-1);
x = 0.6*x(+1) + 0.3*x(-1) - 0.5*(i - p(+1)) + 0.4*g + v;
u = 0.5*u(-1) + e;
end;
shocks; var e; stderr 0.5; var v; stderr 0.8; end;
planner_objective p^2 + weight*x^2 + 0.1*i^2 + 0.2*g^2 + 0.1*p*x - 0.05*g*i;
discretionary_policy(planner_discount=0.95, instruments=(i, g), discretionary_tol=1e-13, irf=12, nograph);
varobs p x;
estimated_params;
kappa, 0.2, 0, 2;
weight, 0.3, 0, 5;
stderr e, 0.5;
end;
