classdef IrsctlClient
    %IRSCTLCLIENT Sets patterns and takes readings through a running `irsctl serve`.
    %   bench = IrsctlClient();   % or IrsctlClient(url, 'Owner', name, 'Token', token)
    %   bench.set(zeros(16), 'Duration', 600);
    %   reading = bench.measure();
    %   bench.release();
    %
    %   A pattern is a matrix of states from 0, as seen from the front; for several tiles, a page
    %   for each. A vector is taken row by row, tile after tile.
    %   Replies are structs with the keys of the daemon's API, and null is []. A refusal is an error
    %   whose identifier is irsctl:held, irsctl:bad_request or irsctl:unavailable.
    %
    %   Requests go through curl, which comes with Windows 10 and later, macOS and most Linux.

    properties
        Url = 'http://127.0.0.1:8570'
        Owner = 'matlab'
    end

    properties (Hidden)
        Token = ''
    end

    methods
        function self = IrsctlClient(url, varargin)
            if nargin < 1 || isempty(url)
                url = getenv('IRSCTL_URL');
            end
            if ~isempty(url)
                self.Url = regexprep(char(url), '/$', '');
            end
            given = options(varargin, struct('Owner', self.Owner, 'Token', ''));
            self.Owner = char(given.Owner);
            self.Token = strtrim(char(given.Token));
        end

        function status = status(self)
            status = self.ask('status', []);
        end

        function pattern = get(self)
            %GET The pattern that stands between probes.
            status = self.status();
            if isempty(status.states)
                error('irsctl:unavailable', 'There is no pattern yet: %s', status.reason);
            end
            pattern = status.states(:).';
            shape = gridShape(status.tiles);
            if ~isempty(shape)
                pattern = permute(reshape(pattern, shape([2 1 3])), [2 1 3]);
            end
        end

        function status = set(self, pattern, varargin)
            %SET Put a pattern on the surface and hold it. Options: Duration (s), Force, Beam.
            given = options(varargin, struct('Duration', [], 'Force', false, 'Beam', []));
            if ~isvector(pattern)
                shape = gridShape(self.status().tiles);
                if ~isequal([size(pattern, 1), size(pattern, 2), size(pattern, 3)], shape)
                    error('irsctl:bad_request', 'The pattern is %s, and the tiles are %s.', ...
                          mat2str(size(pattern)), mat2str(shape));
                end
                pattern = permute(pattern, [2 1 3]);
            end
            body = self.holdRequest(given);
            body.states = num2cell(double(pattern(:)));
            if ~isempty(given.Beam)
                beam = given.Beam(:) / norm(given.Beam(:));
                body.beam = num2cell([real(beam), imag(beam)], 2);
            end
            status = self.ask('set', body);
        end

        function reading = measure(self)
            %MEASURE One fresh reading: power_dbm, and channel if the receiver gives one.
            reading = self.ask('measure', struct());
            if isempty(reading.power_dbm)
                reading.power_dbm = NaN;  % One of several receivers has failed.
            end
            if ~isempty(reading.channel)
                reading.channel = complex(reading.channel(:, 1), reading.channel(:, 2));
            end
        end

        function status = hold(self, varargin)
            %HOLD Stop probing and keep the pattern. Options: Duration (s), Force.
            given = options(varargin, struct('Duration', [], 'Force', false));
            status = self.ask('hold', self.holdRequest(given));
        end

        function status = release(self, varargin)
            %RELEASE Let the daemon go back to its own pattern. Option: Force.
            given = options(varargin, struct('Force', false));
            status = self.ask('release', struct('owner', self.Owner, 'force', logical(given.Force)));
        end

        function status = reacquire(self)
            %REACQUIRE Start a new search.
            status = self.ask('reacquire', struct());
        end
    end

    methods (Access = private)
        function body = holdRequest(self, given)
            body = struct('owner', self.Owner, 'force', logical(given.Force));
            if ~isempty(given.Duration)
                if ~isfinite(given.Duration)
                    error('irsctl:bad_request', 'Duration is a finite number of seconds.');
                end
                body.duration_s = given.Duration;
            end
        end

        function reply = ask(self, op, body)
            % Everything goes to curl in a file, so that no shell sees the user's text.
            folder = tempname();
            mkdir(folder);
            cleanup = onCleanup(@() removeFolder(folder));
            curl = 'curl';
            if isunix()
                % MATLAB's own libraries do not suit the system's curl. Others may not read the token.
                curl = 'env -u LD_LIBRARY_PATH curl';
                if ~isempty(self.Token)
                    system(sprintf('chmod 700 "%s"', folder));
                end
            end
            lines = [setting('url', [self.Url '/api/' op]), setting('noproxy', '*'), ...
                     setting('max-time', '60'), setting('header', 'Content-Type: application/json'), ...
                     setting('header', 'Expect:'), setting('output', fullfile(folder, 'reply'))];
            if ~isempty(self.Token)
                lines = [lines, setting('header', ['Authorization: Bearer ' self.Token])];
            end
            if isstruct(body)
                writeText(fullfile(folder, 'body'), jsonencode(body));
                lines = [lines, setting('data-binary', ['@' fullfile(folder, 'body')])];
            end
            writeText(fullfile(folder, 'request'), lines);
            [failed, output] = system(sprintf('%s -q -g -sS -K "%s" 2>&1', curl, fullfile(folder, 'request')));
            if failed
                error('irsctl:unavailable', 'No daemon answers at %s. Is `irsctl serve` running? %s', ...
                      self.Url, strtrim(output));
            end
            try
                reply = jsondecode(fileread(fullfile(folder, 'reply')));
                assert(isfield(reply, 'version') || isfield(reply, 'error'));
            catch
                error('irsctl:unavailable', 'What answers at %s is no irsctl daemon.', self.Url);
            end
            if isfield(reply, 'error')
                code = 'bad_request';
                if isfield(reply, 'code')
                    code = reply.code;
                end
                error(['irsctl:' code], '%s', reply.error);
            end
        end
    end
end

function given = options(pairs, given)
    names = fieldnames(given);
    for n = 1:2:numel(pairs)
        known = strcmpi(pairs{n}, names);
        if ~any(known) || n == numel(pairs)
            error('irsctl:bad_request', 'Options are pairs of a name and a value. The names are %s.', ...
                  strjoin(names.', ', '));
        end
        given.(names{known}) = pairs{n + 1};
    end
end

function shape = gridShape(tiles)
    % Rows, columns and tiles; or [] unless all tiles are of one size.
    shape = [];
    if ~isempty(tiles) && size(unique(tiles(:, 1:2), 'rows'), 1) == 1
        shape = [tiles(1, 1:2), size(tiles, 1)];
    end
end

function line = setting(name, value)
    if any(value == char(10) | value == char(13))
        error('irsctl:bad_request', 'A URL or a token is one line.');
    end
    line = sprintf('%s = "%s"\n', name, strrep(strrep(value, '\', '\\'), '"', '\"'));
end

function writeText(path, text)
    file = fopen(path, 'w');
    fwrite(file, unicode2native(text, 'UTF-8'));
    fclose(file);
end

function removeFolder(folder)
    delete(fullfile(folder, '*'));
    rmdir(folder);
end
