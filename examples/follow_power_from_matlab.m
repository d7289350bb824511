function follow_power_from_matlab(url)
% Follows a walking user from reports of power alone, such as a phone's RSRP. Start the server with
%     starris serve --http-listen 127.0.0.1:8080
% and call follow_power_from_matlab, or give it a URL. It needs starris_call.m beside it. See docs/matlab.md.
if nargin < 1, url = 'http://127.0.0.1:8080'; end
lab = struct('rows', 16, 'columns', 16, 'period_s', 0.02, 'steps', 600);

radio = pretend_radio(lab);
[loop, next, closer] = open_loop(url, lab);                   %#ok<ASGLU> it closes the loop on leaving
reports = {};                                                 % Octave cannot encode an empty struct array
for step = 1:lab.steps
    request = struct('loop', loop, 'step', next.step, 'timeS', time_now(radio));
    request.reports = reports;
    try
        reply = starris_call(url, 'Step', request, 100);
    catch failure
        if ~strcmp(failure.identifier, 'starris:not_found'), rethrow(failure); end
        fprintf(2, 'Opening the loop again: %s\n', failure.message);
        [loop, next, closer] = open_loop(url, lab);           %#ok<ASGLU>
        reports = {};
        continue
    end
    next = reply.next;
    if isfield(reply, 'warnings'), fprintf(2, 'Warning: %s\n', reply.warnings.text); end
    radio = show(radio, reply.following.stateIndex);          % or reply.following.beam, for a codebook
    [radio, dbm] = wait_for_report(radio);
    reports = {struct('powerDbm', dbm, 'timeS', time_now(radio))};
end
fprintf('In the second half, the power was %.1f dBm. A surface left alone gives %.1f dBm.\n', ...
        mean(radio.log(ceil(end / 2):end, :)));
end

function [loop, next, closer] = open_loop(url, lab)
% This is a one-bit panel that reflects. For a vendor's beams, give 'codebookShape' in place of 'panel'.
panel = struct('rows', lab.rows, 'columns', lab.columns);
reply = starris_call(url, 'OpenLoop', struct('name', 'matlab-power', 'byPower', true, 'panel', panel, ...
                                             'periodS', lab.period_s), 10);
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

%% A stand-in for the radio. Replace the first four functions with your own.

function radio = pretend_radio(lab)
radio = lab;
radio.time_s = 0;
radio.log = zeros(0, 2);                                      % dBm: followed, and left alone
radio.first = double(real(paths_at(radio, 0)) < 0);
end

function seconds = time_now(radio)
% From any origin. With real hardware, use toc.
seconds = radio.time_s;
end

function radio = show(radio, states)
% The states run row by row, so the panel's grid is reshape(states, columns, rows).'
radio.shown = states;
end

function [radio, dbm] = wait_for_report(radio)
% Gives the next report, or NaN if it was lost. Here reports are in whole dB, and one report late.
radio.time_s = radio.time_s + radio.period_s;
gains = 2e-5 + paths_at(radio, radio.time_s).' * (1 - 2 * [radio.shown radio.first]);
radio.log(end + 1, :) = 10 + 20 * log10(abs(gains));
dbm = round(radio.log(max(end - 1, 1), 1) + 0.5 * randn);
if rand < 0.02, dbm = NaN; end
end

function paths = paths_at(radio, time_s)
% Through each element, half a wavelength from the next, to a user who walks past 8 m away.
m = (0:radio.rows * radio.columns - 1).';
across = 0.4 + sin(atan((0.5 * time_s - 3) / 8));
paths = 1e-6 * exp(1i * pi * (across * mod(m, radio.columns) + 0.3 * floor(m / radio.columns)));
end
