/*
 * Smets and Wouters (2007), "Shocks and frictions in US business cycles", American Economic Review 97(3),
 * with the priors of its Tables 1A and 1B. The numbers in the comments are those of the paper's equations.
 * The calibration is near its posterior mode. The authors' series are quarterly, in percent, from 1966 to 2004.
 */
@#define economies = ["", "_flex"]
@#define drivers = ["tech", "risk", "public", "invest", "policy", "price", "wage"]

// Policy looks at the gap from a second economy, with flexible prices and wages and no shocks to markups.
@#for e in economies
var y@{e} c@{e} inv@{e} q@{e} capital@{e} services@{e} use@{e} rent@{e} hours@{e} w@{e} real_rate@{e};
@#endfor
var price_markup wage_markup pi r;
var dy dc dinve dw labobs pinfobs robs;
@#for d in drivers
var z_@{d}; varexo e_@{d}; parameters rho_@{d};
@#endfor

parameters adjustment_cost sigma_c habit wage_stickiness sigma_l price_stickiness wage_indexation
    price_indexation use_cost fixed_cost inflation_response smoothing gap_response change_response
    mean_inflation impatience mean_hours mean_growth alpha ma_price ma_wage spillover
    delta public_share wage_margin price_curvature wage_curvature;

delta = 0.025; public_share = 0.18; wage_margin = 1.5; price_curvature = 10; wage_curvature = 10;

adjustment_cost = 5.48; sigma_c = 1.39; habit = 0.71; wage_stickiness = 0.73; sigma_l = 1.92;
price_stickiness = 0.65; wage_indexation = 0.59; price_indexation = 0.22; use_cost = 0.54; fixed_cost = 1.61;
inflation_response = 2.03; smoothing = 0.81; gap_response = 0.08; change_response = 0.22;
mean_inflation = 0.81; impatience = 0.16; mean_hours = -0.1; mean_growth = 0.43; alpha = 0.19;
rho_tech = 0.95; rho_risk = 0.18; rho_public = 0.97; rho_invest = 0.71; rho_policy = 0.12;
rho_price = 0.9; rho_wage = 0.97; ma_price = 0.74; ma_wage = 0.88; spillover = 0.52;

model(linear);
// The balanced path.
# G = 1 + mean_growth/100;
# discount = G^(1 - sigma_c)/(1 + impatience/100);
# gross_real = G/discount;
# rental = gross_real - 1 + delta;
# replaced = 1 - (1 - delta)/G;
# inv_share = replaced*G*alpha/rental;
# c_share = 1 - public_share - inv_share;
# labor_weight = (1 - alpha)/(wage_margin*c_share);
# h = habit/G;
# interest_effect = (1 - h)/((1 + h)*sigma_c);
# price_slope = (1 - price_stickiness)*(1 - discount*price_stickiness)
    /(price_stickiness*((fixed_cost - 1)*price_curvature + 1));
# wage_slope = (1 - wage_stickiness)*(1 - discount*wage_stickiness)
    /(wage_stickiness*((wage_margin - 1)*wage_curvature + 1));

// Two things are as in the authors' estimates, and not as they are printed. The risk premium is scaled to move
// consumption one for one. And in 8, the shock to investment has no factor of (1 + discount).
@#for e in economies
y@{e} = c_share*c@{e} + inv_share*inv@{e} + alpha*use@{e} + z_public;                                     // 1
c@{e} = (h*c@{e}(-1) + c@{e}(+1) + (sigma_c - 1)*labor_weight/sigma_c*(hours@{e} - hours@{e}(+1)))/(1 + h)
    - interest_effect*real_rate@{e} + z_risk;                                                             // 2
inv@{e} = (inv@{e}(-1) + discount*inv@{e}(+1) + q@{e}/(adjustment_cost*G^2))/(1 + discount) + z_invest;   // 3
q@{e} = ((1 - delta)*q@{e}(+1) + rental*rent@{e}(+1))/gross_real - real_rate@{e} + z_risk/interest_effect; // 4
y@{e} = fixed_cost*(alpha*services@{e} + (1 - alpha)*hours@{e} + z_tech);                                 // 5
services@{e} = capital@{e}(-1) + use@{e};                                                                 // 6
use@{e} = (1 - use_cost)/use_cost*rent@{e};                                                               // 7
capital@{e} = (1 - replaced)*capital@{e}(-1) + replaced*(inv@{e} + adjustment_cost*G^2*z_invest);         // 8
rent@{e} = w@{e} + hours@{e} - services@{e};                                                              // 11
  @#if e == ""
    @#define markups = ["price_markup", "wage_markup"]
  @#else
    @#define markups = ["0", "0"]
  @#endif
@{markups[1]} = alpha*(services@{e} - hours@{e}) + z_tech - w@{e};                                        // 9
@{markups[2]} = w@{e} - sigma_l*hours@{e} - (c@{e} - h*c@{e}(-1))/(1 - h);                                // 12
@#endfor

real_rate = r - pi(+1);
pi = (price_indexation*pi(-1) + discount*pi(+1) - price_slope*price_markup)/(1 + discount*price_indexation)
    + z_price;                                                                                            // 10
w = (w(-1) + discount*(w(+1) + pi(+1)) - (1 + discount*wage_indexation)*pi + wage_indexation*pi(-1)
    - wage_slope*wage_markup)/(1 + discount) + z_wage;                                                    // 13
r = smoothing*r(-1) + (1 - smoothing)*(inflation_response*pi + gap_response*(y - y_flex))
    + change_response*(y - y_flex - y(-1) + y_flex(-1)) + z_policy;                                       // 14

@#for d in drivers
z_@{d} = rho_@{d}*z_@{d}(-1) + e_@{d}
  @#if d == "public"
    + spillover*e_tech
  @#elseif d in ["price", "wage"]
    - ma_@{d}*e_@{d}(-1)
  @#endif
    ;
@#endfor

// 15: the growth of output, consumption, investment and the real wage; hours, inflation and the interest rate.
dy = mean_growth + y - y(-1);
dc = mean_growth + c - c(-1);
dinve = mean_growth + inv - inv(-1);
dw = mean_growth + w - w(-1);
labobs = mean_hours + hours;
pinfobs = mean_inflation + pi;
robs = 100*(gross_real*(1 + mean_inflation/100) - 1) + r;
end;

shocks;
@#for (d, size) in [("tech", 0.45), ("risk", 0.24), ("public", 0.52), ("invest", 0.45), ("policy", 0.24), \\
                    ("price", 0.14), ("wage", 0.24)]
var e_@{d}; stderr @{size};
@#endfor
end;
stoch_simul(order=1, irf=12, nograph);

varobs dy dc dinve dw labobs pinfobs robs;
estimated_params;
adjustment_cost, normal_pdf, 4, 1.5;
sigma_c, normal_pdf, 1.5, 0.375;
habit, beta_pdf, 0.7, 0.1;
wage_stickiness, beta_pdf, 0.5, 0.1;
sigma_l, normal_pdf, 2, 0.75;
price_stickiness, beta_pdf, 0.5, 0.1;
wage_indexation, beta_pdf, 0.5, 0.15;
price_indexation, beta_pdf, 0.5, 0.15;
use_cost, beta_pdf, 0.5, 0.15;
fixed_cost, normal_pdf, 1.25, 0.125;
inflation_response, normal_pdf, 1.5, 0.25;
smoothing, beta_pdf, 0.75, 0.1;
gap_response, normal_pdf, 0.125, 0.05;
change_response, normal_pdf, 0.125, 0.05;
mean_inflation, gamma_pdf, 0.625, 0.1;
impatience, gamma_pdf, 0.25, 0.1;
mean_hours, normal_pdf, 0, 2;
mean_growth, normal_pdf, 0.4, 0.1;
alpha, normal_pdf, 0.3, 0.05;
@#for d in drivers
stderr e_@{d}, inv_gamma_pdf, 0.1, 2;
rho_@{d}, beta_pdf, 0.5, 0.2;
@#endfor
ma_price, beta_pdf, 0.5, 0.2;
ma_wage, beta_pdf, 0.5, 0.2;
spillover, normal_pdf, 0.5, 0.25;
end;
estimated_params_init(use_calibration);
end;
