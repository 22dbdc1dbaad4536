package integration

import (
	"bytes"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/query/status"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

const tour = "../examples/tour.yaml"

var tourTuples = []string{
	link("runbooks"),
	"user:anne owner knowledge_base:runbooks",
	"user:bob member team:platform",
}

// publicOwnerEvent is well formed, so it is stored, and then the model refuses it.
const publicOwnerEvent = `{"type": "grant-changed", "data": ` +
	`{"subject": "public", "relation": "own", "resource": "agent:a", "action": "grant"}}`

func TestPublish(t *testing.T) {
	r := newRig(t)
	assert.Contains(t, r.Exits(1, "publish", tour).Err, "start `tuplesync run` once")
	r.Start()

	const computedRelation = `{"type": "grant-changed", "data": ` +
		`{"subject": "user:a", "relation": "can_read", "resource": "agent:a", "action": "grant"}}`
	bad := writeFile(t, "bad.jsonl", oneEvent+"\n\n"+computedRelation)
	refused := r.Exits(1, "publish", tour, bad)
	assert.Contains(t, refused.Err, `bad.jsonl:3: data.relation "can_read"`)
	assert.Empty(t, r.Stream(r.Broker.EventStream()))

	assert.Contains(t, r.Exits(0, "publish --wait", tour).Out, "published 5 events")
	r.Holds(tourTuples...)

	forbidden := r.Run(publicOwnerEvent, "publish --wait")
	assert.Equal(t, 1, forbidden.Code)
	assert.Contains(t, forbidden.Err, `stdin:1: rejected: data.subject "public"`)
}

func TestAFileWithIDsCanBeSentAgainWithoutUndoingARevoke(t *testing.T) {
	r := newRig(t)
	r.Start()
	const withID = "id: 1\ntype: grant-changed\n" +
		"data: {subject: 'user:a', relation: read, resource: 'agent:a', action: grant}"
	grant := writeFile(t, "grant.yaml", withID)
	r.Exits(0, "publish --wait", grant)
	r.Apply(rig.Revoke("user:a read agent:a"))

	assert.Contains(t, r.Exits(0, "publish --wait", grant).Out, "1 superseded")
	r.Holds()
}

func TestDryRunShowsTheImpactAndChangesNothing(t *testing.T) {
	r := newRig(t)
	r.Write("user:foreign reader data_source:old")
	r.Start()
	r.Apply(
		rig.Grant("user:a read knowledge_base:old"),
		rig.Roles("platform", "member", "user:bob"),
	)
	before := r.Tuples()
	const deletion = `{"type": "datasource-deleted", "data": {"datasource_id": "old"}}`

	var impact explain.Impact
	r.JSON(&impact, 0, "publish --dry-run", tour, writeFile(t, "more.json", deletion))

	assert.Equal(t, keys(tourTuples[:2]...), impact.Add)
	removed := keys(
		link("old"),
		"user:a reader knowledge_base:old",
		"user:foreign reader data_source:old",
	)
	assert.Equal(t, removed, impact.Remove)
	r.Holds(before...)
	assert.Len(t, r.Stream(r.Broker.EventStream()), 2)
	explained := r.Exits(0, "explain", "user:anne", "owner", "knowledge_base:runbooks")
	assert.Contains(t, explained.Out, "no event speaks of it")
}

func keys(texts ...string) []tuple.Key {
	all := []tuple.Key{}
	for _, text := range texts {
		all = append(all, rig.Key(text))
	}
	return all
}

func TestStatus(t *testing.T) {
	r := newRig(t)
	first, second := r.Start(), r.Start()
	r.Send(rig.Now(rig.Grant("user:a can_read agent:a")))

	var report status.Report
	r.Eventually(func(t *assert.CollectT) {
		r.JSON(&report, 0, "status")
		assert.Len(t, report.Replicas, 2)
	})
	assert.Equal(t, status.Store{ID: r.Store.ID, Name: r.Namespace}, report.Store)
	assert.Equal(t, r.Store.Model().ID, report.Model)
	assert.Equal(t, "caipe", report.Rules.Name)
	assert.EqualValues(t, 1, report.DeadLetters)

	first.Stop()
	second.Stop()
	r.Post(rig.Now(rig.Grant("user:a reader agent:a")))
	text := r.Exits(0, "status").Out
	assert.Contains(t, text, "1 event pending")
	assert.Contains(t, text, "none answers")
}

func TestAServerThatIsDownGetsOneLine(t *testing.T) {
	r := newRig(t)
	r.Start()
	nowhere := "user:s3cret@" + servers.FreeAddress()
	commands := []string{
		"status", "repair", "replay", "publish --dry-run " + tour, "explain user:a reader agent:a",
	}
	flagByVariable := map[string]string{
		"NATS_URL":     "--nats-url=nats://",
		"OPENFGA_HTTP": "--openfga-url=http://",
	}

	for _, command := range commands {
		for variable, flag := range flagByVariable {
			problem := r.Exits(1, command, flag+nowhere).Err
			assert.Contains(t, problem, "does not answer")
			assert.Contains(t, problem, variable)
			assert.NotContains(t, problem, "s3cret")
			assert.Equal(t, 1, strings.Count(problem, "\n"), problem)
		}
	}
}

func TestTheLeanBinaryLinksNoServer(t *testing.T) {
	t.Parallel()
	packages, err := servers.Go("list", "-deps", "../cmd/tuplesync")
	require.NoError(t, err)
	require.Contains(t, packages, "github.com/nats-io/nats.go")

	unwanted := []string{
		"nats-io/nats-server", "open-policy-agent", "sqlite", "FerretDB",
		"testcontainers", "testkit",
	}
	for _, server := range unwanted {
		assert.NotContains(t, packages, server)
	}
	// Of OpenFGA, it has the validator of models and nothing more.
	const openFGA = "github.com/openfga/openfga/"
	validator := strings.Fields(must(servers.Go("list", "-deps", openFGA+"pkg/typesystem")))
	assert.NotContains(t, validator, openFGA+"pkg/server")
	for name := range strings.FieldsSeq(packages) {
		if strings.HasPrefix(name, openFGA) {
			assert.Contains(t, validator, name)
		}
	}
}

func TestSandboxOnce(t *testing.T) {
	t.Parallel()
	command := servers.Command(binary(t, buildSandbox), "--once", "-")
	command.Env = []string{"NATS_URL=nats://" + servers.FreeAddress(), "TMPDIR=" + t.TempDir()}
	command.Stdin = strings.NewReader(oneEvent + "\n" + publicOwnerEvent)
	var problems bytes.Buffer
	command.Stderr = &problems

	out, _ := command.Output()

	assert.Equal(t, link("wiki")+"\n", string(out))
	assert.Contains(t, problems.String(), "stdin:2: rejected")
	assert.Equal(t, 1, command.ProcessState.ExitCode())
}

// sandbox starts tuplesync-sandbox. The URL of the process is that of its worker.
func sandbox(t *testing.T, flags ...string) (p *servers.Process, natsURL, openFGAURL string) {
	path, dir := binary(t, buildSandbox), t.TempDir()
	worker, nats, openFGA := servers.FreeAddress(), servers.FreeAddress(), servers.FreeAddress()
	args := []string{
		"--data", dir, "--listen", worker, "--nats-listen", nats, "--openfga-listen", openFGA,
	}
	args = append(args, flags...)

	p = &servers.Process{URL: "http://" + worker}
	starts := 0
	p.Command = func() *exec.Cmd {
		starts++
		return servers.Command(path, args...)
	}
	// The log is kept across restarts, so each start must add a line of its own.
	p.Ready = func() bool { return strings.Count(p.Log.String(), "Try next") == starts }
	require.NoError(t, p.Start())
	t.Cleanup(p.Kill)
	return p, "nats://" + nats, "http://" + openFGA
}

func TestSandboxPlaysTheTourAndKeepsItsData(t *testing.T) {
	t.Parallel()
	const question = "user:bob can_read data_source:runbooks"
	p, natsURL, openFGAURL := sandbox(t, "--play", tour, "--ask", question)
	for _, shown := range []string{
		"+ team:platform#member reader knowledge_base:runbooks",
		"types [data_source knowledge_base]",
		"runbooks? YES",
		"runbooks? no",
		"(back after",
	} {
		assert.Contains(t, p.Log.String(), shown)
	}

	r := &rig.Rig{T: t, NATS: natsURL, OpenFGA: openFGAURL, Namespace: "tuplesync"}
	assert.Zero(t, r.Run(oneEvent, "publish --wait").Code)
	assert.Zero(t, p.Stop())

	require.NoError(t, p.Start())
	explained := r.Exits(0, "explain "+link("wiki"), "--store-name", "caipe-openfga")
	assert.Contains(t, explained.Out, "It exists")
}

func TestSandboxEmbedsOnlyWhatIsNotGiven(t *testing.T) {
	r := newRig(t)
	flags := []string{"--openfga-url", r.OpenFGA, "--store-id", r.Store.ID, "--play", tour}
	p, natsURL, openFGAURL := sandbox(t, flags...)
	r.Holds(tourTuples...)
	assert.True(t, servers.Listening(strings.TrimPrefix(natsURL, "nats://"))())
	code, _, _ := rig.Do(http.MethodGet, openFGAURL, "")
	assert.Zero(t, code)
	p.Stop()

	_, natsURL, _ = sandbox(t, "--nats-url", r.NATS, "--namespace", r.Namespace, "--play", tour)
	assert.Len(t, r.Stream(r.Broker.EventStream()), 5)
	assert.False(t, servers.Listening(strings.TrimPrefix(natsURL, "nats://"))())
}
