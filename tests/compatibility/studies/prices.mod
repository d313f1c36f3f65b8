// A price that looks ahead to a cost.
var p u; varexo e; parameters beta rho;
beta = 0.9; rho = 0.5;
model(linear);
u = rho^(1/@{pykernel_N})*u(-1) + e;
p = beta*p(+1) + u;
end;
shocks; var e; stderr 0.5; end;
varobs p;
estimated_params; rho, 0.4, -0.99, 0.99; stderr e, 0.6; end;
