function [ys, params, check] = calibrated_steadystate(ys, exo, M_, options_)
for i = 1:M_.param_nbr
    name = M_.param_names{i};
    eval([name ' = M_.params(' int2str(i) ');']);
end
params = M_.params;
check = 0;
if target > 0.9 || beta >= 1
    check = 1;
    return
end
ratio = (alpha/(1/beta - 1 + delta))^(1/(1 - alpha));
[n, flag] = hours(target, ratio^alpha);
if flag < 1, error('no hours'); end
k = ratio*n; y = ratio^alpha*n; z = 0;
c = y - delta*k;
params(strcmp('psi', M_.param_names)) = weight(c, y, n, struct('alpha', alpha, 'sigma', sigma));
for i = 1:M_.orig_endo_nbr
    ys(i) = eval(M_.endo_names{i});
end
end

function psi = weight(c, y, n, p)
psi = (1 - n)*c^-p.sigma*(1 - p.alpha)*y/n;
end
