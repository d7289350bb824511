function reply = starris_call(url, method, request, tries)
% Calls a method of LoopService with a struct, and gives the reply as one. An error has the identifier
% starris:CODE. A token is taken from the environment variable STARRIS_TOKEN.
% A call that is lost is made again, up to so many tries. A repeated step gets the same reply.
options = weboptions('ContentType', 'text', 'Timeout', 30);
token = getenv('STARRIS_TOKEN');
if ~isempty(token), options.HeaderFields = {'Authorization', ['Bearer ' token]}; end
% webwrite hides the body of an error, so errors are asked for as ordinary replies.
address = [url '/starris.v1.LoopService/' method '?errors=200'];
try
    reply = jsondecode(webwrite(address, 'json', jsonencode(request), options));
catch failure
    reply = struct('code', 'unavailable', 'message', ['no answer from ' url ': ' failure.message]);
end
if ~isfield(reply, 'code'), return; end
if ~strcmp(reply.code, 'unavailable') || tries == 1, error(['starris:' reply.code], '%s', reply.message); end
is_compiling = ~isempty(strfind(reply.message, 'compiling')); % a server's first start takes about a minute
if is_compiling, fprintf('Waiting: %s\n', reply.message); pause(5); end
pause(0.2);
reply = starris_call(url, method, request, tries - ~is_compiling);
end
