/*
 * A model of medium size, with the frictions of Smets and Wouters (2007): habits, costs of investment and of
 * using capital, and sticky prices and wages with indexation. Policy looks at the gap from a second copy
 * of the economy, in which prices and wages are flexible. 40 variables, 7 shocks and 7 observed series.
 */
@#define economies = ["", "_flex"]
@#define drivers = ["tech", "risk", "public", "invest", "policy", "price", "wage"]

@#for e in economies
var y@{e} c@{e} inv@{e} q@{e} capital@{e} services@{e} use@{e} rent@{e} hours@{e} w@{e} real_rate@{e};
@#endfor
var cost wedge pi i;
var gdp_growth c_growth inv_growth wage_growth labor inflation interest;
@#for d in drivers
var z_@{d}; varexo e_@{d}; parameters rho_@{d};
@#endfor

parameters alpha delta public_share fixed habit sigma frisch adjust use_cost stick_p stick_w index_p index_w
    curve_p curve_w phi_pi phi_gap phi_change smoothing ma_price ma_wage spill drift mean_pi impatience mean_labor;

alpha = 0.22; delta = 0.025; public_share = 0.19; fixed = 1.5;
habit = 0.68; sigma = 1.4; frisch = 0.55; adjust = 5; use_cost = 0.5;
stick_p = 0.66; stick_w = 0.72; index_p = 0.25; index_w = 0.55; curve_p = 6; curve_w = 6;
phi_pi = 1.9; phi_gap = 0.09; phi_change = 0.2; smoothing = 0.8;
rho_tech = 0.95; rho_risk = 0.25; rho_public = 0.96; rho_invest = 0.7; rho_policy = 0.15;
rho_price = 0.88; rho_wage = 0.95; ma_price = 0.7; ma_wage = 0.85; spill = 0.5;
drift = 0.42; mean_pi = 0.75; impatience = 0.17; mean_labor = 0.3;

model(linear);
# G = 1 + drift/100;
# discount = G^(1 - sigma)/(1 + impatience/100);
# gross_real = G/discount;
# rental = gross_real - 1 + delta;
# replaced = 1 - (1 - delta)/G;
# capital_share = alpha/rental;
# inv_share = replaced*G*capital_share;
# c_share = 1 - public_share - inv_share;
# labor_weight = (1 - alpha)/(1.5*c_share);
# h = habit/G;
# slope_p = (1 - stick_p)*(1 - discount*stick_p)/(stick_p*curve_p);
# slope_w = (1 - stick_w)*(1 - discount*stick_w)/(stick_w*curve_w);

@#for e in economies
y@{e} = fixed*(z_tech + alpha*services@{e} + (1 - alpha)*hours@{e});
y@{e} = c_share*c@{e} + inv_share*inv@{e} + alpha*use@{e} + z_public;
(1 + h)*(c@{e} - z_risk) = h*c@{e}(-1) + c@{e}(+1)
    - ((sigma - 1)*labor_weight*(hours@{e}(+1) - hours@{e}) + (1 - h)*real_rate@{e})/sigma;
(1 + discount)*(inv@{e} - z_invest) = inv@{e}(-1) + discount*inv@{e}(+1) + q@{e}/(adjust*G^2);
q@{e} + real_rate@{e} = (rental*rent@{e}(+1) + (1 - delta)*q@{e}(+1))/gross_real + sigma*(1 + h)/(1 - h)*z_risk;
capital@{e} = (1 - replaced)*capital@{e}(-1) + replaced*(inv@{e} + (1 + discount)*adjust*G^2*z_invest);
services@{e} = capital@{e}(-1) + use@{e};
use_cost*use@{e} = (1 - use_cost)*rent@{e};
rent@{e} + services@{e} = w@{e} + hours@{e};
  @#if e == ""
    @#define gaps = ["cost", "wedge"]
  @#else
    @#define gaps = ["0", "0"]
  @#endif
@{gaps[1]} = alpha*rent@{e} + (1 - alpha)*w@{e} - z_tech;
@{gaps[2]} = hours@{e}/frisch + (c@{e} - h*c@{e}(-1))/(1 - h) - w@{e};
@#endfor

real_rate = i - pi(+1);
pi - index_p*pi(-1) = discount*(pi(+1) - index_p*pi) + slope_p*cost + (1 + discount*index_p)*z_price;
w - w(-1) + pi - index_w*pi(-1) = discount*(w(+1) - w + pi(+1) - index_w*pi) + slope_w*wedge + (1 + discount)*z_wage;
i = smoothing*i(-1) + (1 - smoothing)*(phi_pi*pi + phi_gap*(y - y_flex))
    + phi_change*(y - y_flex - y(-1) + y_flex(-1)) + z_policy;

@#for d in drivers
z_@{d} = rho_@{d}*z_@{d}(-1) + e_@{d}
  @#if d == "public"
    + spill*e_tech
  @#elseif d in ["price", "wage"]
    - ma_@{d}*e_@{d}(-1)
  @#endif
    ;
@#endfor

gdp_growth = drift + y - y(-1);
c_growth = drift + c - c(-1);
inv_growth = drift + inv - inv(-1);
wage_growth = drift + w - w(-1);
labor = mean_labor + hours;
inflation = mean_pi + pi;
interest = 100*(gross_real*(1 + mean_pi/100) - 1) + i;
end;

shocks;
@#for (d, size) in [("tech", 0.45), ("risk", 0.24), ("public", 0.52), ("invest", 0.45), ("policy", 0.24), \\
                    ("price", 0.14), ("wage", 0.25)]
var e_@{d}; stderr @{size};
@#endfor
end;
stoch_simul(order=1, irf=12, nograph);

varobs gdp_growth c_growth inv_growth wage_growth labor inflation interest;
estimated_params;
@#for d in drivers
stderr e_@{d}, , 0.01, 5;
rho_@{d}, , 0, 0.999;
@#endfor
@#for name in ["alpha", "habit", "use_cost", "stick_p", "stick_w", "index_p", "index_w", "smoothing", "ma_price", "ma_wage"]
@{name}, , 0.01, 0.99;
@#endfor
fixed, , 1, 3; sigma, , 0.25, 4; frisch, , 0.1, 5; adjust, , 1, 15;
phi_pi, , 1, 4; phi_gap, , 0, 1; phi_change, , 0, 1; spill, , 0, 2;
drift, , 0, 1; mean_pi, , 0, 2; impatience, , 0.01, 2; mean_labor, , -10, 10;
end;
estimated_params_init(use_calibration);
end;
