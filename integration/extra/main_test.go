// Package extra has the tests that need a browser driver or the types of Kubernetes. It is a module
// of its own, so that a program which imports tuplesync does not require those.
package extra

import (
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// newRig gives a test servers of its own, or skips it where a program that it needs is missing.
func newRig(t *testing.T, program string) *rig.Rig {
	if testing.Short() {
		t.Skip("it starts servers")
	}
	if _, err := exec.LookPath(program); err != nil {
		t.Skipf("%s is not installed", program)
	}
	t.Parallel()

	nats, err := servers.NATS(t.TempDir(), "")
	require.NoError(t, err)
	t.Cleanup(nats.Kill)

	openFGA, err := servers.OpenFGA{}.Start(t.TempDir())
	require.NoError(t, err)
	t.Cleanup(openFGA.Kill)

	return rig.New(t, nats.URL, openFGA.URL, modelfile.Sample)
}
