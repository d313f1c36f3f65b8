% Passive money and active taxes: debt stands in no other equation, and yet it pins down inflation.
var y pi i debt surplus;
varexo e_y e_i e_s;
parameters beta kappa phi rho burden;
beta = 0.98; kappa = 0.2; phi = 0.6; rho = 0.6; burden = 2;

model;
y - y(+1) + i - pi(+1) - e_y;
pi = beta*pi(+1) + kappa*y;
i = phi*(pi + pi(-1) + pi(-2))/3 + e_i;
beta*debt = debt(-1) + burden*(beta*i - pi) - surplus;
surplus = rho*surplus(-1) + e_s;
end;

shocks;
var e_y; stderr 0.5;
var e_i; stderr 0.2;
var e_s; stderr 0.3;
var y; stderr 0.2;
var pi; stderr 0.1;
corr y, pi = 0.4;
end;

varobs y pi i;
disp('Solving the model')
stoch_simul(order=1, irf=12, nograph);

estimated_params;
kappa, 0.25, 0.01, 2;
phi, 0.5, 0, 0.95;
stderr e_y, 0.4;
stderr e_s, 0.4;
stderr y, 0.25;
corr y, pi, 0.2;
end;
