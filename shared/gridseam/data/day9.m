function mpc = day9
% Nine buses in three areas, made up for gridseam: coal in the west, a city with gas, and a windy coast.
% As `gridseam:day9` it comes with the side tables in the folder day9, which make it a day with commitment.
% Loads are those of the evening peak. Costs are per hour at an output in MW.

mpc.version = '2';
mpc.baseMVA = 100;

mpc.bus = [
% bus  type   Pd  Qd  Gs  Bs  area  Vm  Va   kV  zone  Vmax  Vmin
    1     3   60  12   0   0     1   1   0  230     1  1.05  0.95;
    2     2  110  22   0   0     1   1   0  230     1  1.05  0.95;
    3     2  130  26   0   0     1   1   0  230     1  1.05  0.95;
    4     2  240  48   0   0     2   1   0  230     1  1.05  0.95;
    5     2  280  56   0   0     2   1   0  230     1  1.05  0.95;
    6     2  160  32   0   0     2   1   0  230     1  1.05  0.95;
    7     2  120  24   0   0     3   1   0  230     1  1.05  0.95;
    8     2   90  18   0   0     3   1   0  230     1  1.05  0.95;
    9     2   50  10   0   0     3   1   0  230     1  1.05  0.95;
];

mpc.gen = [
% bus  Pg  Qg  Qmax  Qmin  Vg  base  on  Pmax  Pmin  Pc1  Pc2  Qc1min  Qc1max  Qc2min  Qc2max  agc  ramp10  ramp30
    1   0   0   120   -80   1   100   1   320   140    0    0       0       0       0       0    0       0      45;
    2   0   0    90   -60   1   100   1   220    90    0    0       0       0       0       0    0       0      35;
    3   0   0    30   -20   1   100   1    60    20    0    0       0       0       0       0    0       0       0;
    4   0   0   110   -70   1   100   1   280   110    0    0       0       0       0       0    0       0      70;
    5   0   0    80   -50   1   100   1   190    75    0    0       0       0       0       0    0       0      55;
    5   0   0    40   -25   1   100   1    85    30    0    0       0       0       0       0    0       0       0;
    6   0   0    20   -15   1   100   1    45    15    0    0       0       0       0       0    0       0       0;
    6   0   0     0     0   1   100   1   260     0    0    0       0       0       0       0    0       0       0;
    7   0   0    70   -45   1   100   1   170    65    0    0       0       0       0       0    0       0      50;
    8   0   0    35   -20   1   100   1    70    25    0    0       0       0       0       0    0       0       0;
    9   0   0     0     0   1   100   1   340     0    0    0       0       0       0       0    0       0       0;
];

mpc.gen_name = {
    'West coal 1'; 'West coal 2'; 'West peaker'; 'City gas 1'; 'City gas 2'; 'City peaker'; 'City diesel';
    'City solar'; 'Coast gas'; 'Coast peaker'; 'Coast wind';
};

mpc.branch = [
% from  to      r     x  b  rateA  rateB  rateC  tap  shift  on  minAngle  maxAngle
     1   2  0.004  0.04  0    300      0      0    0      0   1      -360       360;
     2   3  0.005  0.05  0    300      0      0    0      0   1      -360       360;
     1   3  0.006  0.06  0    300      0      0    0      0   1      -360       360;
     4   5  0.003  0.03  0    320      0      0    0      0   1      -360       360;
     5   6  0.004  0.04  0    320      0      0    0      0   1      -360       360;
     4   6  0.005  0.05  0    320      0      0    0      0   1      -360       360;
     7   8  0.005  0.05  0    260      0      0    0      0   1      -360       360;
     8   9  0.004  0.04  0    260      0      0    0      0   1      -360       360;
     7   9  0.006  0.06  0    260      0      0    0      0   1      -360       360;
     3   4  0.009  0.09  0    190      0      0    0      0   1      -360       360;
     6   7  0.010  0.10  0    160      0      0    0      0   1      -360       360;
     8   2  0.014  0.14  0    120      0      0    0      0   1      -360       360;
];

mpc.gencost = [
% model  start  stop  n     c2   c1    c0
      2   9000     0  3  0.008   21   900;
      2   6000     0  3  0.012   24   700;
      2    300     0  3      0   88   250;
      2   3200     0  3  0.015   38  1100;
      2   2100     0  3  0.022   42   850;
      2    450     0  3      0   79   350;
      2     80     0  3      0  135    90;
      2      0     0  3      0    0     0;
      2   1900     0  3  0.025   45   700;
      2    380     0  3      0   83   300;
      2      0     0  3      0    0     0;
];
