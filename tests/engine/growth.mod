// A New Keynesian model in levels. Technology is a random walk with drift, so there is no steady state.
var a y gap pi i u p;
varexo e_a e_u e_i;
parameters g kappa rho phi beta;
g = 0.5; kappa = 0.2; rho = 0.6; phi = 1.5; beta = 0.99;

model(linear);
a = a(-1) + g + e_a;
gap = y - a;
y = y(+1) - g - (i - pi(+1));
pi = beta*pi(+1) + kappa*gap + u;
i = 0.5*i(-1) + 0.5*phi*pi + e_i;
u = rho*u(-1) + e_u;
p = p(-1) + pi;
end;

shocks;
var e_a; stderr 0.8;
var e_u; stderr 0.3;
var e_i; stderr 0.2;
end;

estimated_params;
g, 0.5, -5, 5;
kappa, 0.2, 0.001, 5;
rho, 0.6, 0, 0.999;
stderr e_a, 0.8, 0, 10;
stderr e_u, 0.3, 0, 10;
stderr e_i, 0.2, 0, 10;
end;

varobs pi y i;
