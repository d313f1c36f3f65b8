/* A New Keynesian model of 30 variables, in its nonlinear form: habits, capital with adjustment costs and
   variable use, Calvo prices with trend inflation, and costly changes of wages. Quantities are divided by
   their trend. With the macro variable `numerical` set to 1, the steady state is found from initval. */
@#ifndef numerical
@#define numerical = 0
@#endif

var y c i k u h w rk q lambda mc pi reset x1 x2 spread R piw mrs a b mu markup g dy dc di dw inflation rate;
varexo e_a e_b e_mu e_w e_g e_r;
parameters alpha delta impatience trend_g pi_goal habit chi phi psi kappa theta iota epsilon cost
    smoothing phi_pi phi_y spending markup_bar rho_a rho_b rho_mu rho_w rho_g;

alpha = 0.3; delta = 0.025; impatience = 0.25; trend_g = 0.4; pi_goal = 0.6;
habit = 0.7; chi = 8; phi = 1.5; psi = 0.5; kappa = 4;
theta = 0.7; iota = 0.3; epsilon = 6; cost = 15;
smoothing = 0.8; phi_pi = 1.8; phi_y = 0.3; spending = 0.2; markup_bar = 1.2;
rho_a = 0.9; rho_b = 0.6; rho_mu = 0.7; rho_w = 0.5; rho_g = 0.9;

model;
# beta = 1/(1 + impatience/100);
# gamma = 1 + trend_g/100;
# pi_bar = 1 + pi_goal/100;
# rental = gamma/beta - 1 + delta;
# R_bar = gamma*pi_bar/beta;
# wear = rental*(u - 1 + psi/2*(u - 1)^2);
# wear_next = rental*(u(+1) - 1 + psi/2*(u(+1) - 1)^2);
# rise = i/i(-1);
# rise_next = i(+1)/i;
# erosion = pi/pi(-1)^iota;
# erosion_next = pi(+1)/pi^iota;

[name='marginal utility'] lambda = b/(c - habit*c(-1)/gamma) - beta*habit*b(+1)/(gamma*c(+1) - habit*c);
[name='bonds'] lambda = beta*R*lambda(+1)/(gamma*pi(+1));
[name='capital'] q = beta*lambda(+1)/(gamma*lambda)*(rk(+1)*u(+1) - wear_next + (1 - delta)*q(+1));
[name='use of capital'] rk = rental*(1 + psi*(u - 1));
[name='investment']
1 = q*mu*(1 - kappa/2*(rise - 1)^2 - kappa*(rise - 1)*rise)
    + beta*lambda(+1)/lambda*q(+1)*mu(+1)*kappa*(rise_next - 1)*rise_next^2;
k = (1 - delta)*k(-1)/gamma + mu*(1 - kappa/2*(rise - 1)^2)*i;

[name='production'] y*spread = a*(u*k(-1)/gamma)^alpha*h^(1 - alpha);
rk*u*k(-1)/gamma = alpha*mc*y*spread;
w*h = (1 - alpha)*mc*y*spread;

x1 = lambda*mc*y + beta*theta*erosion_next^epsilon*x1(+1);
x2 = lambda*y + beta*theta*erosion_next^(epsilon - 1)*x2(+1);
[name='reset price'] reset = epsilon/(epsilon - 1)*x1/x2;
1 = theta*erosion^(epsilon - 1) + (1 - theta)*reset^(1 - epsilon);
[name='spread of prices'] spread = (1 - theta)*reset^(-epsilon) + theta*erosion^epsilon*spread(-1);

mrs = b*chi*h^phi/lambda;
piw = w/w(-1)*pi/pi_bar;
[name='wages']
cost*(piw - 1)*piw = markup*mrs/w - 1
    + beta*lambda(+1)*w(+1)*h(+1)/(lambda*w*h)*cost*(piw(+1) - 1)*piw(+1);

[name='policy']
R/R_bar = (R(-1)/R_bar)^smoothing*((pi/pi_bar)^phi_pi*(y/y(-1))^phi_y)^(1 - smoothing)*exp(e_r/100);
[name='resources'] (1 - g)*y = c + i + wear*k(-1)/gamma;

log(a) = rho_a*log(a(-1)) + e_a/100;
log(b) = rho_b*log(b(-1)) + e_b/100;
log(mu) = rho_mu*log(mu(-1)) + e_mu/100;
log(markup/markup_bar) = rho_w*log(markup(-1)/markup_bar) + e_w/100;
log(g/spending) = rho_g*log(g(-1)/spending) + e_g/100;

dy = 100*log(gamma*y/y(-1));
dc = 100*log(gamma*c/c(-1));
di = 100*log(gamma*rise);
dw = 100*log(gamma*w/w(-1));
inflation = 100*log(pi);
rate = 100*log(R);
end;

@#if numerical
initval;
y = 0.8; c = 0.5; i = 0.15; k = 5; u = 1; h = 0.35; w = 1.3; rk = 0.03; q = 1; lambda = 2; mc = 0.8;
pi = 1; reset = 1; x1 = 4; x2 = 5; spread = 1; R = 1.01; piw = 1; mrs = 1;
a = 1; b = 1; mu = 1; markup = 1.2; g = 0.2;
end;
@#else
steady_state_model;
bet = 1/(1 + impatience/100);
gam = 1 + trend_g/100;
a = 1; b = 1; mu = 1; markup = markup_bar; g = spending; u = 1; q = 1; piw = 1;
pi = 1 + pi_goal/100;
R = gam*pi/bet;
rk = gam/bet - 1 + delta;
lost = pi^(1 - iota);
reset = ((1 - theta*lost^(epsilon - 1))/(1 - theta))^(1/(1 - epsilon));
spread = (1 - theta)*reset^(-epsilon)/(1 - theta*lost^epsilon);
mc = reset*(epsilon - 1)/epsilon*(1 - bet*theta*lost^epsilon)/(1 - bet*theta*lost^(epsilon - 1));
intensity = (alpha*mc/rk)^(1/(1 - alpha));
w = (1 - alpha)*mc*intensity^alpha;
c_per_hour = (1 - g)*intensity^alpha/spread - (gam - 1 + delta)*intensity;
h = (w*(gam - bet*habit)/((gam - habit)*c_per_hour*markup*chi))^(1/(1 + phi));
k = gam*intensity*h;
i = (gam - 1 + delta)*intensity*h;
y = intensity^alpha*h/spread;
c = c_per_hour*h;
lambda = (gam - bet*habit)/((gam - habit)*c);
mrs = w/markup;
x1 = lambda*mc*y/(1 - bet*theta*lost^epsilon);
x2 = lambda*y/(1 - bet*theta*lost^(epsilon - 1));
dy = 100*log(gam); dc = dy; di = dy; dw = dy;
inflation = 100*log(pi);
rate = 100*log(R);
end;
@#endif

shocks;
var e_a; stderr 0.6;
var e_b; stderr 2;
var e_mu; stderr 3;
var e_w; stderr 8;
var e_g; stderr 2;
var e_r; stderr 0.2;
end;

varobs dy dc di dw inflation rate;
steady;
stoch_simul(order=1, irf=12, nograph);

estimated_params;
alpha, , 0.1, 0.5;
impatience, , 0.01, 2;
trend_g, , 0, 2;
pi_goal, , 0, 2;
habit, , 0, 0.95;
kappa, , 0.1, 30;
theta, , 0.1, 0.9;
iota, , 0, 1;
cost, , 0.1, 200;
smoothing, , 0, 0.99;
phi_pi, , 1, 5;
phi_y, , 0, 2;
rho_a, , 0, 0.999;
rho_b, , 0, 0.999;
rho_mu, , 0, 0.999;
rho_w, , 0, 0.999;
rho_g, , 0, 0.999;
stderr e_a;
stderr e_b;
stderr e_mu;
stderr e_w;
stderr e_g;
stderr e_r;
end;
estimated_params_init(use_calibration);
end;
