// The member c of countries.mod. q is its price level against the union's.
y_@{c} = 0.7*y_@{c}(+1) + 0.25*y_@{c}(-1) - 0.5*(i - pi_@{c}(+1)) - openness*q_@{c} + d_@{c};
pi_@{c} = beta*pi_@{c}(+1) + kappa_@{c}*(y_@{c} - q_@{c}) + u_@{c};
q_@{c} = 0.98*q_@{c}(-1) + pi_@{c} - union_pi;
d_@{c} = rho_@{c}*d_@{c}(-1) + e_@{c};
