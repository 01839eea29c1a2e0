function mpc = wrapped_angles
% Bus 2 lags bus 1 by 5.74 degrees, and so is written on the next turn.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 -178 110 1 1.1 0.9;
2 2 100 0 0 0 1 1 176.26 110 1 1.1 0.9;
];
mpc.gen = [
1 100 0 100 -100 1 100 1 200 0;
2 0 0 100 -100 1 100 1 0 0;
];
mpc.branch = [
1 2 0 0.2 0 0 0 0 0 0 1 -30 30;
1 2 0 0.2 0 0 0 0 0 0 1 -30 30;
];
