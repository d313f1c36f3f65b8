function [n, flag] = hours(target, output)
% The hours at which n^2 + log(1 + output*n)/2 meets the target.
options = optimset('Display', 'off', 'TolX', 1e-15);
[n, ~, flag] = fzero(@(n) n^2 + log(1 + output*n)/2 - target, [0.01 0.99], options);
