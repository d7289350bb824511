function follow_from_matlab(url)
% Follows a walking user from MATLAB or Octave, with no toolbox. Start the server with
%     starris serve --http-listen 127.0.0.1:8080
% and call follow_from_matlab, or follow_from_matlab(url). If the server wants a token, put it in the
% environment variable STARRIS_TOKEN. It needs starris_call.m beside it. See docs/matlab.md.
if nargin < 1, url = 'http://127.0.0.1:8080'; end
lab = struct('rows', 16, 'columns', 16, 'pitch_m', 0.028, 'period_s', 0.01, 'pattern_s', 100e-6, ...
             'power_w', 0.01, 'noise_w', 1e-12, 'frames', 300);
lab.pilot_variance = lab.noise_w / lab.power_w / 16;          % a pilot has 16 symbols

radio = pretend_radio(lab);
[loop, next, closer] = open_loop(url, lab);                   %#ok<ASGLU> it closes the loop on leaving
applied_s = [];
for frame = 1:lab.frames
    request = struct('loop', loop, 'step', next.step);
    if isfield(next, 'stateIndex')                            % in some frames, no pattern is worth its time
        patterns = reshape(next.stateIndex, lab.rows * lab.columns, []);
        pilots = zeros(size(patterns, 2), 1);
        for t = 1:numel(pilots)
            [radio, pilots(t)] = read_pilot(radio, patterns(:, t));
        end
        request.sounding.dl = tensor(pilots, [numel(pilots) 1 1]);
        request.sounding.dlNoiseVariance = exact(lab.pilot_variance);
    end
    request.timeS = time_now(radio);
    if ~isempty(applied_s), request.appliedS = applied_s; end

    try
        reply = starris_call(url, 'Step', request, 100);      % enough tries for a server to restart
        radio = apply(radio, reply.solution.configuration.stateIndex);
        next = reply.next;
        applied_s = time_now(radio);
        if isfield(reply, 'warnings'), fprintf(2, 'Warning: %s\n', reply.warnings.text); end
    catch failure
        if ~strcmp(failure.identifier, 'starris:not_found'), rethrow(failure); end
        fprintf(2, 'Opening the loop again: %s\n', failure.message);
        [loop, next, closer] = open_loop(url, lab);           %#ok<ASGLU>
        applied_s = [];
    end
    radio = finish_frame(radio);
end
fprintf('Net rate %.2f bit/s/Hz.\nA surface left alone gives %.2f, and the best possible is %.2f.\n', ...
        radio.bits / radio.time_s);
end

function [loop, next, closer] = open_loop(url, lab)
setup = struct('side', 0, 'bsPowerW', lab.power_w, 'dlNoiseW', exact(lab.noise_w));
setup.stateReflection = tensor([1 -1], 2);                    % what states 0 and 1 do to the wave
panel = struct('rows', lab.rows, 'columns', lab.columns, 'pitchM', lab.pitch_m);
reply = starris_call(url, 'OpenLoop', struct('name', 'matlab', 'setup', setup, 'panel', panel, ...
                                             'periodS', lab.period_s, 'patternS', lab.pattern_s), 10);
loop = reply.loop;
next = reply.next;
closer = onCleanup(@() close_loop(url, loop));
end

function close_loop(url, loop)
try
    starris_call(url, 'CloseLoop', struct('loop', loop), 1);
catch                                                         % it is gone already, or will expire
end
end

%% Numbers for the server

function message = tensor(values, shape)
% The last axis runs fastest, so give an array of three axes as permute(values, [3 2 1]).
pairs = [real(values(:)) imag(values(:))].';
data = matlab.net.base64encode(typecast(double(pairs(:).'), 'uint8'));
message = struct('shape', shape, 'type', 'COMPLEX_TYPE_COMPLEX128', 'data', data);
end

function text = exact(number)
% Octave's jsonencode writes numbers under 2.2e-16 as 0, and noise in watts can be that small.
text = sprintf('%.17g', number);
end

%% A stand-in for the radio. Replace the first five functions with your own.

function radio = pretend_radio(lab)
radio = lab;
radio.time_s = 0;
radio.bits = [0 0 0];                                         % per hertz: followed, left alone, and at best
radio.first = best_states(radio, channel_at(radio, 0));
radio.applied = 0 * radio.first;
end

function seconds = time_now(radio)
% From any origin. With real hardware, use toc.
seconds = radio.time_s;
end

function [radio, pilot] = read_pilot(radio, states)
% Shows a pattern, and gives the received pilot over the pilot sent. The states run row by row, so the
% panel's grid is reshape(states, columns, rows).'
radio = pass(radio, radio.pattern_s, []);
noise = sqrt(radio.pilot_variance / 2) * (randn + 1i * randn);
pilot = received(channel_at(radio, radio.time_s), states) + noise;
end

function radio = apply(radio, states)
% Makes this the pattern that data is sent under. Here the answer takes 2 ms to come.
radio = pass(radio, 0.002, radio.applied);
radio.applied = states;
end

function radio = finish_frame(radio)
% Sends data under that pattern, until the next frame is due.
radio = pass(radio, radio.period_s - mod(radio.time_s, radio.period_s), radio.applied);
end

function radio = pass(radio, seconds, states)
% Lets time pass. Without a pattern for data, it is spent on sounding.
channel = channel_at(radio, radio.time_s + seconds / 2);
rates = [0, rate(radio, channel, [radio.first, best_states(radio, channel)])];
if ~isempty(states), rates(1) = rate(radio, channel, states); end
radio.bits = radio.bits + seconds * rates;
radio.time_s = radio.time_s + seconds;
end

function channel = channel_at(radio, time_s)
% The panel is in the plane z = 0. The user walks past it, and is also reached by way of the floor and a wall.
x = 1.4 * time_s - 2;
station = [-3 0.5 5];
images = [x -0.3 4; x -2.7 4; 8 - x, -0.3, 4];
m = (0:radio.rows * radio.columns - 1).';
across = mod(m, radio.columns) * radio.pitch_m;
down = floor(m / radio.columns) * radio.pitch_m;
distance = @(to) sqrt((across - to(:, 1).') .^ 2 + (down - to(:, 2).') .^ 2 + to(:, 3).' .^ 2);
wave = @(metres) exp(-1i * pi * metres / radio.pitch_m);      % the pitch is half a wavelength
channel.direct = 3e-5 * wave(norm(images(1, :) - station));
channel.paths = wave(distance(station) + distance(images)) * [1e-6; 4e-7; 3e-7];
end

function gains = received(channel, states)
gains = channel.direct + channel.paths.' * (1 - 2 * states);
end

function rates = rate(radio, channel, states)
rates = log2(1 + radio.power_w * abs(received(channel, states)) .^ 2 / radio.noise_w);
end

function states = best_states(radio, channel)
% The best pattern brings every path within 90 degrees of one phase, so a sweep of that phase finds it.
patterns = double(real(channel.paths * exp(-1i * pi * (0:31) / 16)) < 0);
[~, best] = max(rate(radio, channel, patterns));
states = patterns(:, best);
end
