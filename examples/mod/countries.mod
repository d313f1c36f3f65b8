// A currency union. Each member's equations are in member.inc.
@#define members = ["north", "south", "west"]
@#define weights = [0.5, 0.3, 0.2]
@#define smooth_policy = true

var i union_pi;
varexo e_i;
parameters beta openness phi smoothing;
beta = 0.99; openness = 0.25; phi = 1.8; smoothing = 0.75;

@#for n in 1:length(members)
  @#define c = members[n]
  var y_@{c} pi_@{c} q_@{c} d_@{c};
  varexo e_@{c} u_@{c};
  parameters kappa_@{c} rho_@{c};
  kappa_@{c} = @{0.05*n};
  rho_@{c} = @{0.9 - n/10};
@#endfor

model(linear);
@#for c in members
  @#include "member.inc"
@#endfor
union_pi = 0
@#for n in 1:length(members)
  + @{weights[n]}*pi_@{members[n]}
@#endfor
  ;
@#if smooth_policy && length(members) > 1
  i = smoothing*i(-1) + (1 - smoothing)*phi*union_pi(+1) + e_i;
@#else
  i = phi*union_pi + e_i;
@#endif
end;

shocks;
var e_i; stderr 0.1;
@#for c in members
  var e_@{c}; stderr 0.4;
  var u_@{c}; stderr 0.2;
@#endfor
corr e_north, e_south = 0.5;
var u_south, u_west = 0.01;
end;
stoch_simul(order=1, irf=12, nograph);

varobs i y_north y_south y_west pi_north pi_south;
estimated_params;
openness, beta_pdf, 0.3, 0.1;
phi, 1.7, 1.01, 6, normal_pdf, 1.5, 0.25;
smoothing, 0.7, uniform_pdf, , , 0, 0.99;
@#for c in members when c != "west"
  kappa_@{c}, gamma_pdf, 0.1, 0.05;
  rho_@{c}, BETA_PDF, 0.7, 0.1, 0, 1, 0.3;
  stderr e_@{c}, inv_gamma_pdf, 0.5, inf;
  stderr u_@{c}, inv_gamma_pdf, 0.25, 2;
@#endfor
corr e_north, e_south, 0.3, , , beta_pdf, 0, 0.3, -1, 1;
end;
