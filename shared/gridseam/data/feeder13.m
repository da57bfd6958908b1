function mpc = feeder13
% A balanced equivalent of the IEEE 13-node test feeder at 4.16 kV, with six DERs: 3.466 MW of load.
%
% Credit: the IEEE PES feeder (W. H. Kersting, "Radial Distribution Test Feeders"), by way of its
% transcription for OpenDSS. This equivalent is not an IEEE model, and the DERs and their costs are invented.
%
% Powers are sums over the phases. An impedance is the mean self term less the mean mutual term, per unit on
% 10 MVA. A rating is what the phases that exist can carry. The load along 632-671 is shared by its ends.
% The regulator and the substation transformer are left out: the root is held at 1.02 p.u.

mpc.version = '2';
mpc.baseMVA = 10;

mpc.bus = [
% bus  type     Pd     Qd  Gs   Bs  area    Vm  Va    kV  zone  Vmax  Vmin
  650     3      0      0   0    0     1  1.02   0  4.16     1  1.05  0.95;
  632     1    0.1  0.058   0    0     1     1   0  4.16     1  1.05  0.95;
  633     1      0      0   0    0     1     1   0  4.16     1  1.05  0.95;
  634     1    0.4   0.29   0    0     1     1   0  4.16     1  1.05  0.95;
  645     1   0.17  0.125   0    0     1     1   0  4.16     1  1.05  0.95;
  646     1   0.23  0.132   0    0     1     1   0  4.16     1  1.05  0.95;
  671     1  1.255  0.718   0    0     1     1   0  4.16     1  1.05  0.95;
  680     1      0      0   0    0     1     1   0  4.16     1  1.05  0.95;
  684     1      0      0   0    0     1     1   0  4.16     1  1.05  0.95;
  611     1   0.17   0.08   0  0.1     1     1   0  4.16     1  1.05  0.95;
  652     1  0.128  0.086   0    0     1     1   0  4.16     1  1.05  0.95;
  692     1   0.17  0.151   0    0     1     1   0  4.16     1  1.05  0.95;
  675     1  0.843  0.462   0  0.6     1     1   0  4.16     1  1.05  0.95;
];

mpc.gen = [
% bus  Pg  Qg   Qmax    Qmin    Vg  base  on  Pmax  Pmin
  650   0   0     10     -10  1.02    10   1    10   -10;  % substation
  634   0   0  0.232  -0.232  1.02    10   1  1.16     0;  % DER 1
  646   0   0   0.31   -0.31  1.02    10   1  1.55     0;  % DER 2
  680   0   0  0.288  -0.288  1.02    10   1  1.44     0;  % DER 3
  611   0   0  0.144  -0.144  1.02    10   1  0.72     0;  % DER 4
  652   0   0    0.2    -0.2  1.02    10   1     1     0;  % DER 5
  675   0   0  0.222  -0.222  1.02    10   1  1.11     0;  % DER 6
];

mpc.branch = [
% from   to         r         x  b  rateA  rateB  rateC  tap  shift  on  minAngle  maxAngle
   650  632  0.040704  0.130622  0   5.26      0      0    0      0   1      -360       360;  % 2000 ft, type 601
   632  633  0.032400  0.041599  0   2.45      0      0    0      0   1      -360       360;  % 500 ft, type 602
   633  634  0.219998  0.399998  0    0.5      0      0    0      0   1      -360       360;  % transformer
   632  645  0.061287  0.048857  0  1.105      0      0    0      0   1      -360       360;  % 500 ft, type 603
   645  646  0.036774  0.029314  0  1.105      0      0    0      0   1      -360       360;  % 300 ft, type 603
   632  671  0.040704  0.130622  0   5.26      0      0    0      0   1      -360       360;  % 2000 ft, type 601
   671  680  0.020352  0.065308  0   5.26      0      0    0      0   1      -360       360;  % 1000 ft, type 601
   671  684  0.036774  0.029314  0  1.105      0      0    0      0   1      -360       360;  % 300 ft, type 604
   684  611  0.043639  0.044240  0  0.552      0      0    0      0   1      -360       360;  % 300 ft, type 605
   684  652  0.117540  0.044864  0  0.396      0      0    0      0   1      -360       360;  % 800 ft, type 607
   671  692  0.000058  0.000000  0   5.26      0      0    0      0   1      -360       360;  % closed switch
   692  675  0.026673  0.022715  0  1.873      0      0    0      0   1      -360       360;  % 500 ft, type 606
];

mpc.gencost = [
% model  start  stop  n    c2     c1  c0
      2      0     0  3     0      0   0;  % substation
      2      0     0  3  8.65   7.75   0;  % DER 1
      2      0     0  3  4.18  15.01   0;  % DER 2
      2      0     0  3  4.86  18.29   0;  % DER 3
      2      0     0  3  7.27  17.99   0;  % DER 4
      2      0     0  3  7.52  11.88   0;  % DER 5
      2      0     0  3  2.94  14.48   0;  % DER 6
];
