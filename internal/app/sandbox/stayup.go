package sandbox

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/base/secrets"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
)

const sampleEvent = `{"type": "datasource-created", ` +
	`"data": {"datasource_id": "wiki", "owner": "user:anne"}}`

// stayUp plays the events, if there are any, and then waits for Ctrl-C.
func (s *running) stayUp(ctx context.Context, entries []eventfile.Entry) error {
	if len(entries) > 0 {
		if err := s.play(ctx, entries); err != nil {
			return err
		}
		s.console.Line("")
	}
	s.printAddresses()
	s.console.Line("")
	s.printNextSteps()
	<-ctx.Done()
	return nil
}

func (s *running) printAddresses() {
	say := s.console.Line
	say("The sandbox is ready. Ctrl-C stops it.")
	say("  NATS     %s", secrets.Address(s.NATS.URL))
	say("  OpenFGA  %s, store %s (%s)", secrets.Address(s.OpenFGA.URL), s.store.Name, s.store.ID)
	if s.ownToken != "" {
		say("  status   %s/#token=%s", s.workerURL, s.ownToken)
	} else {
		say("  status   %s/ (it asks for your read token)", s.workerURL)
	}
	if !s.realNATS || !s.realOpenFGA {
		say("  data     %s", s.Data)
	}
}

func (s *running) printNextSteps() {
	say := s.console.Line
	tool := toolPath()
	say("Try next, in another terminal:")
	if !s.realNATS && s.NATS.URL != terminal.Defaults["nats_url"] {
		say("  export NATS_URL=%s", s.NATS.URL)
	}
	if !s.realOpenFGA && s.OpenFGA.URL != terminal.Defaults["openfga_url"] {
		say("  export OPENFGA_HTTP=%s", s.OpenFGA.URL)
	}
	say("  %s status", tool)
	say("  echo '%s' | %s publish --wait", sampleEvent, tool)
	say("  %s explain user:anne owner knowledge_base:wiki", tool)
	say("  %s repair", tool)
}

// toolPath is how the user can call tuplesync. If this program was called by a path, that is the
// copy beside it.
func toolPath() string {
	dir, _ := filepath.Split(os.Args[0])
	beside := dir + "tuplesync"
	needsQuotes := strings.ContainsAny(dir, " '\"$")
	if _, err := exec.LookPath(beside); err != nil || needsQuotes {
		return "tuplesync"
	}
	return beside
}
