// Taylor's staggered contracts of two years, on a clock of any speed. Dynare runs it by quarters.
@#ifndef pykernel_N
@#define pykernel_N = 4
@#endif
@#define L = 2*pykernel_N

var wage price output;
varexo eta u;
parameters beta gamma;
beta = 0.3;
gamma = 0.1;

model(linear);
wage = u + EXPECTATION(-1)(gamma/@{L}*output
@#for s in 1:L-1
    + @{L - s}/@{L*(L - 1)}*(wage(+@{s}) + wage(-@{s})) + gamma/@{L}*output(+@{s})
@#endfor
    );
price = (wage
@#for s in 1:L-1
    + wage(-@{s})
@#endfor
    )/@{L};
output = eta - beta*EXPECTATION(-1)(price);
end;

shocks;
var eta = 5;
var u = 20;
var eta, u = 1;
end;
stoch_simul(order=1, irf=12, nograph);

varobs output price;
estimated_params;
beta, 0.3, 0, 1;
gamma, 0.05, 0, inf;
stderr eta, 3;
stderr u, 4;
corr eta, u, 0.1;
end;
