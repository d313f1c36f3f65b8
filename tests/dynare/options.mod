// Three models for Dynare's options of estimation. bench/dynare_options.py adds the commands.
@#if kind == "linear"
var y pi i g u dy rate; varexo e v m; parameters kappa rho phi mu slope;
kappa = 0.2; rho = 0.7; phi = 1.5; mu = @{constant}; slope = 0.01;
model(linear);
y = 0.6*y(+1) + 0.4*y(-1) - 0.5*(i - pi(+1)) + g;
pi = 0.99*pi(+1) + kappa*y + u;
i = 0.5*i(-1) + 0.1*i(-2) + 0.4*phi*pi + m;
g = rho*g(-1) + e;
u = 0.5*u(-1) + v - 0.3*v(-1);
dy = y - y(-1) + mu;
rate = 4*i + 2*mu;
end;
shocks; var e; stderr 0.5; var v; stderr 0.3; var m; stderr 0.2; var dy; stderr 0.1; end;
varobs dy pi rate;
estimated_params; kappa, 0.25, 0, 2; rho, 0.6, 0, 0.99; stderr e, 0.4, 0.01, 5; end;
@#elseif kind == "levels"
var trend gap output spending change drift prices; varexo e v m w; parameters rho share;
rho = 0.7; share = 0.6;
model(linear);
trend = trend(-1) + drift(-1) + e;
drift = @{persistence}*drift(-1) + w;
gap = rho*gap(-1) + v;
output = trend + gap;
spending = share*trend + 0.3*spending(-1) + m;
change = output - output(-1);
prices = @{prices}*prices(-1) + gap;
end;
shocks; var e; stderr 0.5; var v; stderr 0.3; var m; stderr 0.2; var w; stderr 0.1; end;
varobs output spending;
estimated_params; share, 0.5, 0.1, 2; rho, 0.6, 0, 0.99; stderr e, 0.4, 0.01, 5; end;
@#else
var c k z q b; varexo e v; parameters alpha beta rho;
alpha = 0.33; beta = 0.98; rho = 0.8;
model;
b/c = beta*b(+1)/c(+1)*(alpha*q(+1)/k + 0.9);
q = z*k(-1)^alpha;
k = q - c + 0.9*k(-1);
log(z) = rho*log(z(-1)) + e;
log(b) = 0.5*log(b(-1)) + v;
end;
steady_state_model;
z = 1; b = 1; k = (alpha/(1/beta - 0.9))^(1/(1 - alpha)); q = k^alpha; c = q - 0.1*k;
end;
shocks; var e; stderr 0.02; var v; stderr 0.03; end;
varobs c q;
estimated_params; alpha, 0.3, 0.1, 0.5; rho, 0.7, 0, 0.99; stderr e, 0.03, 0.001, 1; end;
@#endif
