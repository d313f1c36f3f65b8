// Every function, at kinks and away from them, with long leads, old expectations and shocks that have means.
var x z p s t flat v level;
varexo e u n;
parameters a b c reach;
a = 0.6; b = 0.4; c = 0.3; reach = 0;
model;
# gap = x/STEADY_STATE(x);
log(x) = a*log(x(-1)) + e + 0.2*u(-2)*e(-1);
z = b*z(-1)*gap^c + u*sqrt(x) + reach;
p = exp(-c*z) + 0.5*(p(+2)*x(+3))^b + EXPECTATION(-2)(x(+1)^2*z)/10 + u(+1)*x + n;
s = sin(x)*cos(z) + tan(p/9) + asin(x/9) + acos(z/9) + atan(p*z) + erf(z - 1) + log10(p) + cbrt(x*z)
    + normcdf(x, c, z) + normpdf(p, 1, x) + z^x;
t = max(x, 2*z) + min(p, z^2) + abs(1 - p) + sign(z)*x + (x > 0.5)*p + (z <= 0)*p;
flat = max(gap, 1/gap^2) + min(z/z(-1), gap) + abs(x - x(-1)) + 0.3*flat(-1);
v = c*v(-1) + diff(log(p)) + (1 - c)*STEADY_STATE(p*z);
[static] level = 2*x;
[dynamic] level = level(-1)^a*STEADY_STATE(level)^(1 - a)*gap;
end;
initval; x = 1; z = 1; p = 1; e = 0.3; u = 0.2; level = 1; end;
steady;
endval; e = 0.1; u = 2*u; end;
homotopy_setup; reach, 0.5; end;
steady(homotopy_mode=1, homotopy_steps=5);
shocks; var e; stderr 0.1; var u; stderr 0.2; var n; stderr 0.05; end;
varobs s t level;
stoch_simul(order=1, irf=12, nograph);
estimated_params; a, 0.6; b, 0.4; c, 0.3; stderr e, 0.1; stderr u, 0.2; stderr n, 0.05; end;
