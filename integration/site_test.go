package integration

import (
	"encoding/json"
	"flag"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/query/status"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

var otherBinary = flag.String("other-binary", "",
	"run the tests of an operator's actions on another tuplesync")

var driftPolicies = []string{"report", "adopt", "enforce"}

// site is an installation as its operator handles it, with one version of tuplesync.
type site struct {
	*rig.Rig
	t *testing.T
	// program is "" for this version, in this process.
	program string
	env     []string
}

func newSite(t *testing.T) site { return site{Rig: newRig(t), t: t, program: *otherBinary} }

// with returns the site as a shell with some variables sees it.
// Commands then run in processes of their own, since tests share this one's environment.
func (s site) with(env ...string) site {
	if s.program == "" {
		s.program = binary(s.t, buildTuplesync)
	}
	s.env = env
	return s
}

func (s site) command(words string, args ...string) *exec.Cmd {
	command := servers.Command(s.program, slices.Concat(strings.Fields(words), s.Flags(), args)...)
	// Never nil, which would pass on this process's variables.
	command.Env = append([]string{}, s.env...)
	return command
}

// exits is Rig.Exits with the site's version of tuplesync.
func (s site) exits(code int, words string, args ...string) rig.Result {
	s.t.Helper()
	if s.program == "" {
		return s.Exits(code, words, args...)
	}
	var out, problems strings.Builder
	command := s.command(words, args...)
	command.Stdout, command.Stderr = &out, &problems
	err := command.Run()
	got := command.ProcessState.ExitCode()
	require.Equal(s.t, code, got, "%s: %v\n%s%s", words, err, &out, &problems)
	return rig.Result{Code: code, Out: out.String(), Err: problems.String()}
}

func (s site) report() (report status.Report) {
	s.t.Helper()
	out := s.exits(0, "status --output json").Out
	require.NoError(s.t, json.Unmarshal([]byte(out), &report))
	return report
}

// siteReplica is a worker, in this process or in one of its own.
type siteReplica struct {
	site site
	log  *servers.Log
	stop func() int
}

func (s site) start(flags ...string) siteReplica {
	s.t.Helper()
	if s.program == "" {
		w := s.Start(flags...)
		return siteReplica{site: s, log: &w.Log, stop: w.Stop}
	}
	address := servers.FreeAddress()
	p := &servers.Process{
		Command: func() *exec.Cmd { return s.command("run --listen "+address, flags...) },
		Ready: func() bool {
			code, _, _ := rig.Do(http.MethodGet, "http://"+address+"/readyz", "")
			return code == http.StatusOK
		},
	}
	require.NoError(s.t, p.Start())
	s.t.Cleanup(p.Kill)
	return siteReplica{site: s, log: &p.Log, stop: p.Stop}
}

func (r siteReplica) says(text string) {
	r.site.t.Helper()
	r.site.Eventually(func(t *assert.CollectT) { assert.Contains(t, r.log.String(), text) })
}

// finish stops the replica once every event is acknowledged.
func (r siteReplica) finish() {
	r.site.Drained()
	r.stop()
}

func (s site) eventStream() jetstream.Stream { return eventStream(s.Rig) }

func (s site) loseLedger() { loseLedger(s.Rig) }

// backUpLedger returns a function that puts the backup in place of the ledger.
func (s site) backUpLedger() (restore func()) {
	load := backUp(s.t, s.Broker)
	return func() {
		s.loseLedger()
		load()
	}
}

// compact runs a replica until it has compacted something.
func (s site) compact(flags ...string) {
	replica := s.start(append(flags, "--compact-interval", "1ms")...)
	replica.says("compacted the ledger")
	replica.stop()
}
