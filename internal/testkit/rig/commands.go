package rig

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/commands"
	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// Client keeps no connection open, so that it leaves no goroutine behind.
var Client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

// Result is how a command ended.
type Result struct {
	Code     int
	Out, Err string
}

// Flags says where the installation is. Flags that come later win.
func (r *Rig) Flags() []string {
	return []string{
		"--nats-url", r.NATS,
		"--namespace", r.Namespace,
		"--openfga-url", r.OpenFGA,
		"--store-name", r.Namespace,
	}
}

// Run runs tuplesync in this process. The command is its words, such as "dlq list".
func (r *Rig) Run(stdin, command string, args ...string) Result {
	var out, problems servers.Log
	ctx, cancel := context.WithTimeout(context.Background(), 2*Patience)
	defer cancel()
	console := terminal.Console{In: strings.NewReader(stdin), Out: &out, Err: &problems}
	code := commands.Main(ctx, console, slices.Concat(strings.Fields(command), r.Flags(), args))
	return Result{Code: code, Out: out.String(), Err: problems.String()}
}

// Exits runs a command and requires an exit code.
func (r *Rig) Exits(code int, command string, args ...string) Result {
	r.T.Helper()
	result := r.Run("", command, args...)
	require.Equal(r.T, code, result.Code, "%s%s", result.Out, result.Err)
	return result
}

// JSON is Exits with the output decoded into a value.
func (r *Rig) JSON(into any, code int, command string, args ...string) {
	r.T.Helper()
	out := r.Exits(code, command, append(args, "--output", "json")...).Out
	require.NoError(r.T, json.Unmarshal([]byte(out), into), out)
}

// Worker is a replica in this process, where the race detector and the leak check see it.
type Worker struct {
	URL string
	Log servers.Log

	rig    *Rig
	stop   context.CancelFunc
	exited chan struct{}
	code   int
}

// Launch starts a worker and does not wait for it.
func (r *Rig) Launch(flags ...string) *Worker {
	address := servers.FreeAddress()
	ctx, stop := context.WithCancel(context.Background())
	w := &Worker{URL: "http://" + address, rig: r, stop: stop, exited: make(chan struct{})}
	args := slices.Concat([]string{"run", "--listen", address}, r.Flags(), flags)
	go func() {
		defer close(w.exited)
		w.code = commands.Main(ctx, terminal.Console{Out: &w.Log, Err: &w.Log}, args)
	}()
	r.T.Cleanup(func() {
		w.Stop()
		if r.T.Failed() {
			log := w.Log.String()
			end := log[max(len(log)-4000, 0):]
			r.T.Logf("the end of the log of the worker on %s:\n%s", address, end)
		}
	})
	return w
}

// Start starts a worker and waits until it is ready.
func (r *Rig) Start(flags ...string) *Worker {
	r.T.Helper()
	w := r.Launch(flags...)
	w.Becomes(http.StatusOK)
	return w
}

// Stop ends the worker as SIGTERM would, and returns its exit code.
func (w *Worker) Stop() int {
	w.stop()
	return w.Wait()
}

// Wait returns the exit code once the worker has exited.
func (w *Worker) Wait() int {
	select {
	case <-w.exited:
		return w.code
	case <-time.After(Patience):
		w.rig.T.Error("the worker did not exit")
		return -1
	}
}

// Do makes a request, and returns the reply's status, body and header. The header that it takes is
// names and values in turn. When nothing answers, the status is 0 and the body is the error.
func Do(method, url, body string, header ...string) (int, string, http.Header) {
	ctx := context.Background()
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return 0, err.Error(), nil
	}
	for pair := range slices.Chunk(header, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	response, err := Client.Do(request)
	if err != nil {
		return 0, err.Error(), nil
	}
	defer func() { _ = response.Body.Close() }()
	read, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(read), response.Header
}

// Get asks for one of the worker's routes.
func (w *Worker) Get(path string) (status int, text string) {
	status, text, _ = Do(http.MethodGet, w.URL+path, "")
	return status, text
}

// Becomes waits until /readyz has a status.
func (w *Worker) Becomes(status int) {
	w.rig.T.Helper()
	w.rig.Eventually(func(t *assert.CollectT) {
		got, text := w.Get("/readyz")
		assert.Equal(t, status, got, text)
	})
}

// Says waits until the log holds a text.
func (w *Worker) Says(text string) {
	w.rig.T.Helper()
	w.rig.Eventually(func(t *assert.CollectT) { assert.Contains(t, w.Log.String(), text) })
}

// Metric returns one series, named with its labels as /metrics prints it, or -1.
func (w *Worker) Metric(series string) float64 {
	_, text := w.Get("/metrics")
	for line := range strings.Lines(text) {
		if rest, found := strings.CutPrefix(line, series+" "); found {
			value, _ := strconv.ParseFloat(strings.TrimSpace(rest), 64)
			return value
		}
	}
	return -1
}

// Counts waits until a series is at least some value.
func (w *Worker) Counts(series string, atLeast float64) {
	w.rig.T.Helper()
	w.rig.Eventually(func(t *assert.CollectT) {
		assert.GreaterOrEqual(t, w.Metric(series), atLeast, series)
	})
}
