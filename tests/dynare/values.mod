// Values that come by way of MATLAB. The tests hold Dynare's numbers for p1 to p12.
var y x; varexo e u w;
parameters p1 p2 p3 p4 p5 p6 p7 p8 p9 p10 p11 p12;
p1 = 0.5;
set_param_value('p1', 0.25);
seen = p1;
p2 = seen + p1;
r = roots([1 -1.7 1.6 -0.5]);
stable = (r == real(r)).*(abs(r) < 1);
chosen = stable'*r;
p3 = chosen;
A = eye(2); A(2,1) = -0.3; A(1, 2) = 0.1;
v = inv(A)*[1; 2] + A\[3 -1]';
p4 = v(2);
s.inner.rate = logncdf(0.5, -0.1, 0.3) + norminv(0.2, 1, 2);
k = s.inner.rate - gammaln(3.5)*mod(-7, 3) + round(-2.5);
p5 = k;
row = [1 - 2, 3 -4 +5 (6)];
k = sum(row(2:end).^2./2) + length(row) + 2^-1^2;
p6 = k;
verbatim;
k = 1;
%{
k = 2;
  %{
  k = 3;
  %}
k = 4;
%}
end;
p7 = k;
%{
k = 5;
%}
p8 = k;
k = min(roots([1 -2.05 1])) + abs(max(roots([1 1 2])));
p9 = k;
B = [1 2; 3 4]^2/[2 1; 0 1];
k = B(3) + mean(B(:, 1)) + det(B) + max(max(B));
p10 = k;
sorted = sort([3 1 2]); big = sorted(sorted > 1);
p11 = big(1);
k = erfinv(0.3);
p12 = k;
model(linear);
y = p1*y(-1) + (p2 + p3 + p4 + p5 + p6)*e;
x = (p7 + p8 + p9 + p10 + p11 + p12)*u + w;
end;
shocks; var e = 1; var u = 4; corr e, u = 0.5; corr e, w = 0.3; end;
shocks; var e = 9; var w = 1; end;
