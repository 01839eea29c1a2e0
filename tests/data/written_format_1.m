function mpc = written_format_1
% Written by pyomo-slpas, case format 1.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	0	1	1	1;
	2	1	30.718793962236177	15.359396981118088	0	0	1	0.9	-9.82619310702202	0	1	1.1	0.9;
	7	4	0	0	0	0	1	1	0	0	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	30.718793962236095	22.640603018882302	1000	-1000	1	100	1	1000	0;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0	0.5	0	0	0	0	0	0	1	-360	360;
	2	7	0	0.1	0	0	0	0	0	0	0	-360	360;
];

mpc.bus_name = {
	'Plant';
	'O''Hare 5%';
	'End';
};
