// Package integration tests tuplesync from outside, on real servers.
package integration

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
	"github.com/tuplesync/tuplesync/schemas"
)

// Most tests share these, each with a namespace and a store of its own.
var (
	sharedNATS, sharedOpenFGA string
	scratch                   string
)

func TestMain(m *testing.M) {
	// The tests mostly wait, so more run at once than there are cores.
	_ = flag.Set("test.parallel", "8")
	flag.Parse()
	code, err := run(m)
	if err == nil && code == 0 {
		err = goleak.Find()
	}
	if err != nil {
		log.Fatal(err)
	}
	os.Exit(code)
}

func run(m *testing.M) (code int, err error) {
	if scratch, err = os.MkdirTemp("", "tuplesync-test-"); err != nil {
		return 0, err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	nats, err := servers.NATS(scratch, "")
	if err != nil {
		return 0, err
	}
	defer nats.Kill()
	openFGA, err := servers.OpenFGA{}.Start(scratch)
	if err != nil {
		return 0, err
	}
	defer openFGA.Kill()
	sharedNATS, sharedOpenFGA = nats.URL, openFGA.URL
	return m.Run(), nil
}

func newRig(t *testing.T) *rig.Rig {
	t.Parallel()
	return rig.New(t, sharedNATS, sharedOpenFGA, modelfile.Sample)
}

func ownNATS(t *testing.T, config string) *servers.Process {
	nats, err := servers.NATS(t.TempDir(), config)
	require.NoError(t, err)
	t.Cleanup(nats.Kill)
	return nats
}

func ownOpenFGA(t *testing.T, which servers.OpenFGA) *servers.Process {
	openFGA, err := which.Start(t.TempDir())
	require.NoError(t, err)
	t.Cleanup(openFGA.Kill)
	return openFGA
}

func ownPostgres(t *testing.T) string {
	postgres, remove, err := servers.Postgres()
	if errors.Is(err, servers.ErrNoPostgres) {
		t.Skip(err)
	}
	require.NoError(t, err)
	t.Cleanup(remove)
	return postgres.URL
}

var (
	buildTuplesync = sync.OnceValues(func() (string, error) { return servers.Build(scratch, "cmd/tuplesync") })
	buildSandbox   = sync.OnceValues(func() (string, error) { return servers.Build(scratch, "cmd/tuplesync-sandbox") })
)

func binary(t *testing.T, build func() (string, error)) string {
	path, err := build()
	require.NoError(t, err)
	return path
}

func writeFile(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// edited writes one of the embedded files with some texts replaced, each by the one after it.
func edited(t *testing.T, name string, oldNew ...string) string {
	text, err := schemas.Files.ReadFile(name)
	require.NoError(t, err)
	for i := 0; i < len(oldNew); i += 2 {
		require.Contains(t, string(text), oldNew[i])
	}
	return writeFile(t, filepath.Base(name), strings.NewReplacer(oldNew...).Replace(string(text)))
}

// withDashboards is the sample model with one type more.
func withDashboards(t *testing.T) string {
	return edited(t, "sample.fga", "type skill\n", "type dashboard\n  relations\n    define reader: [user]\n\ntype skill\n")
}

func numbered(format string, first, count int) []string {
	all := make([]string, count)
	for i := range all {
		all[i] = fmt.Sprintf(format, first+i)
	}
	return all
}

func link(id string) string { return "knowledge_base:" + id + " parent_kb data_source:" + id }
