/* A growth model with variable hours, linear in the levels about its steady state.
   The steady state follows the estimates; the data are measured with error. */
var Y $Y$ (long_name='output'), C $C$ (long_name='consumption'),
    K $K$ (long_name='capital; at the start of the period'), H ${H^{\%}}$ (long_name='hours, % of time'),
    a (long_name='technology'), g (long_name='spending'), output, consumption, hours;
varexo e_a $\varepsilon^a$ e_g $\varepsilon^g$;
parameters alpha $\alpha$ (long_name='capital share') delta r beta frisch rho_a rho_g share rental;
predetermined_variables K;

annual_rate = 4;     % MATLAB's variable, not Dynare's
alpha = 0.33; delta = 0.025;
r = annual_rate/400;
beta = 1/(1 + r);    % worked out once
frisch = 1.5; rho_a = 0.9; rho_g = 0.8; share = 0.2;

model(linear);
# y = Y/STEADY_STATE(Y) - 1;
# c = C/STEADY_STATE(C) - 1;
# k = K/STEADY_STATE(K) - 1;
# h = H/STEADY_STATE(H) - 1;
[name='production'] y = a + alpha*k + (1 - alpha)*h;
[name='labor market', source='first-order condition'] (1 + 1/frisch)*h = y - c;
[name='Euler equation']
(C(+1) - C)/STEADY_STATE(C) = beta*rental*(Y(+1)/STEADY_STATE(Y) - K(+1)/STEADY_STATE(K));
[name='resources'] K(+1) = (1 - delta)*K + Y - C - share*STEADY_STATE(Y)*(1 + g);
a = rho_a*a(-1) + e_a/100;
g = rho_g*g(-1) + e_g/100;
output = 100*(log(STEADY_STATE(Y)) + y);
consumption = 100*(log(STEADY_STATE(C)) + c);
hours = 100*h;
end;

steady_state_model;
rental = 1/beta - 1 + delta;
intensity = (alpha/rental)^(1/(1 - alpha));
H = 1/3;
K = intensity*H;
Y = K^alpha*H^(1 - alpha);
C = (1 - share)*Y - delta*K;
output = 100*ln(Y);
consumption = 100*ln(C);
end;

shocks;
var e_a; stderr 0.7;
var e_g; stderr 2;
var hours; stderr 0.3;
var output = 0.04;
end;

varobs output consumption hours;
steady; check;
stoch_simul(order=1, irf=12, nograph);

estimated_params;
alpha;
frisch;
rho_a, , 0, 0.999;
rho_g, , 0, 0.999;
stderr e_a;
stderr e_g;
stderr hours, 0.5;
end;
estimated_params_init(use_calibration);
alpha, 0.331;
end;
estimated_params_bounds;
alpha, 0.1, 0.6;
frisch, 0.1, 20;
end;
