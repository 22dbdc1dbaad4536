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

func (s *running) stayUp(ctx context.Context, entries []eventfile.Entry) error {
	if len(entries) > 0 {
		if err := s.play(ctx, entries); err != nil {
			return err
		}
		s.console.Line("")
	}
	say, tool := s.console.Line, toolPath()
	say("The sandbox is ready. Ctrl-C stops it.")
	say("  NATS     %s", secrets.Address(s.NATS.URL))
	say("  OpenFGA  %s, store %s (%s)", secrets.Address(s.OpenFGA.URL), s.store.Name, s.store.ID)
	if s.ownToken != "" {
		say("  status   %s/#token=%s", s.url, s.ownToken)
	} else {
		say("  status   %s/ (it asks for your read token)", s.url)
	}
	if !s.realNATS || !s.realOpenFGA {
		say("  data     %s", s.Data)
	}
	say("")
	say("Try next, in another terminal:")
	if !s.realNATS && s.NATS.URL != terminal.Defaults["nats_url"] {
		say("  export NATS_URL=%s", s.NATS.URL)
	}
	if !s.realOpenFGA && s.OpenFGA.URL != terminal.Defaults["openfga_url"] {
		say("  export OPENFGA_HTTP=%s", s.OpenFGA.URL)
	}
	say("  %s status", tool)
	say(`  echo '{"type": "datasource-created", "data": {"datasource_id": "wiki", "owner": "user:anne"}}' | %s publish --wait`, tool)
	say("  %s explain user:anne owner knowledge_base:wiki", tool)
	say("  %s repair", tool)
	<-ctx.Done()
	return nil
}

// toolPath is how to call tuplesync: by the copy beside this program, if that was called by a path.
func toolPath() string {
	dir, _ := filepath.Split(os.Args[0])
	if _, err := exec.LookPath(dir + "tuplesync"); err != nil || strings.ContainsAny(dir, " '\"$") {
		return "tuplesync"
	}
	return dir + "tuplesync"
}
