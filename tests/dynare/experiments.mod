// A run of several commands. bench/dynare_options.py reads Dynare's results at each "// keep" line.
var y (long_name='Output <gap> & "more"') pi i g u dy rate; varexo e v m; parameters kappa rho phi mu half;
kappa = 0.2; rho = 0.7; phi = 1.5; mu = 0.4;
half = rho/2;
model(linear);
y = 0.6*y(+1) + 0.4*y(-1) - 0.5*(i - pi(+1)) + g;
pi = 0.99*pi(+1) + kappa*y + u;
i = 0.5*i(-1) + 0.1*i(-2) + 0.4*phi*pi + m;
g = rho*g(-1) + e;
u = half*u(-1) + v;
dy = y - y(-1) + mu;
rate = 4*i + 2*mu;
end;
steady;
check;
// keep roots = sort(abs(oo_.dr.eigval))
shocks; var e; stderr 0.5; var v; stderr 0.3; var m; stderr 0.2; corr e, v = 0.3; end;
stoch_simul(order=1, irf=6, ar=2, conditional_variance_decomposition=[1 4], nograph) y pi;
// keep first = sqrt(diag(oo_.var))
// keep shares = squeeze(oo_.conditional_variance_decomposition(2, 2, :))
// keep response = oo_.irfs.pi_v
phi = 2.5;
shocks; var m; stderr 0.4; end;
stoch_simul(hp_filter=1600, irf_shocks=(m)) y pi;
// keep second = sqrt(diag(oo_.var))
histval; y(0) = 1; i(0) = 0.5; i(-1) = 0.2; end;
forecast(periods=4) dy;
// keep path = [oo_.forecast.Mean.dy(:), oo_.forecast.HPDinf.dy(:)]
varobs dy pi rate;
estimated_params;
kappa, gamma_pdf, 0.3, 0.1;
rho, beta_pdf, 0.5, 0.2;
stderr v, inv_gamma_pdf, 0.4, 0.3;
stderr e, inv_gamma_pdf, 0.4, 0.3;
end;
estimation(datafile=sample, first_obs=3, presample=2, mh_replic=0, smoother, filtered_vars, forecast=3) y dy;
// keep mode = [oo_.posterior_mode.parameters.kappa, oo_.posterior_mode.parameters.rho, oo_.posterior_mode.shocks_std.v, oo_.posterior_mode.shocks_std.e]
// keep deviation = oo_.posterior_std_at_mode.parameters.rho
// keep laplace = oo_.MarginalDensity.LaplaceApproximation
// keep smoothed = oo_.SmoothedVariables.y
// keep updated = oo_.UpdatedVariables.y
// keep predicted = oo_.FilteredVariables.y
// keep forecast = oo_.forecast.Mean.dy
shock_groups(name=sides); demand = e, m; 'cost push' = v; end;
shock_decomposition(use_shock_groups=sides, nograph) y;
// keep parts = squeeze(oo_.shock_decomposition(1, :, end))
stoch_simul(hp_filter=0, periods=0) y pi;
// keep third = sqrt(diag(oo_.var))
