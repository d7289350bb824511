% Saves a problem, solves it with starris, and reads the solution. Runs in MATLAB and Octave,
% with the starris command on the PATH.
U = 2; M = 32; Nt = 4;
fading = @(varargin) (randn(varargin{:}) + 1i * randn(varargin{:})) / sqrt(2);

problem = struct();
problem.side = [0 1];                               % 0 reflection, 1 transmission
problem.dl_direct = 1e-6 * fading(U, Nt);
problem.bs_to_surface = 1e-4 * fading(M, Nt);
problem.surface_to_user = 2e-3 * fading(U, M);
problem.bs_power_dbm = 30;
problem.dl_noise_dbm = -100;
problem.protocol = 'ES';                            % single quotes
save('problem.mat', 'problem', '-v7');

assert(system('starris solve problem.mat --out solutions --format mat') == 0);
solution = load(fullfile('solutions', 'problem.mat'));

% The rates again, from the configuration. The first axis of every array is the time slot.
q = [solution.reflection_amplitude .* exp(1i * solution.reflection_phase);
     solution.transmission_amplitude .* exp(1i * solution.transmission_phase)];
H = problem.dl_direct + (q(problem.side + 1, :) .* problem.surface_to_user) * problem.bs_to_surface;
W = reshape(solution.beamformers, U, Nt);
heard = abs(H * W.') .^ 2;                          % .' and not ': nothing is conjugated
noise = 10 ^ ((problem.dl_noise_dbm - 30) / 10);
rates = log2(1 + diag(heard) ./ (sum(heard, 2) - diag(heard) + noise));
fprintf('reported %.4f, recomputed %.4f bit/s/Hz\n', solution.weighted_sum_rate, sum(rates));
