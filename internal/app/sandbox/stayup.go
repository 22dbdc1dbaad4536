package sandbox

import (
	"cmp"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/base/secrets"
	"github.com/tuplesync/tuplesync/internal/core/mapping"
)

// What tuplesync takes when it is told nothing else.
const (
	defaultNamespace = "tuplesync"
	defaultStoreName = "caipe-openfga"
)

// stayUp plays the events, if there are any, and then waits for Ctrl-C.
func (s *running) stayUp(ctx context.Context) error {
	if len(s.given.entries) > 0 {
		if err := s.play(ctx, s.given.entries); err != nil {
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
	say("  rules    %s", s.applied.Name)
	if policy := cmp.Or(s.HTTP.Policy.CedarPolicies, s.HTTP.Policy.OPARule); policy != "" {
		say("  policy   %s, for POST %s/v1/visibility", policy, s.workerURL)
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
	if s.NATS.Namespace != defaultNamespace {
		say("  export TUPLESYNC_NAMESPACE=%s", shellWord(s.NATS.Namespace))
	}
	if s.store.Name != defaultStoreName {
		say("  export OPENFGA_STORE_ID=%s", s.store.ID)
	}
	say("  %s status", tool)
	for _, input := range s.given.mapping.Inputs() {
		s.printInputSteps(tool, input)
	}
	if try, found := exampleFor(s.applied, s.store.Model()); found {
		say("  echo %s | %s publish --wait", shellWord(try.json()), tool)
		say("  %s explain %s", tool, try.gives)
		say("  %s access --resource %s", tool, try.gives.Object)
	}
	say("  %s repair", tool)
}

// printInputSteps shows each way in which a message can reach an input.
func (s *running) printInputSteps(tool string, input *mapping.Input) {
	say := s.console.Line
	if input.Stream != "" {
		say("  # The input %s reads the stream %s, once your application has made it on this NATS.",
			input.Name, input.Stream)
	}
	if input.CheckIdentified() != nil {
		// With no id and no time, it takes messages only from its stream.
		return
	}
	say("  %s publish --mapping %s --input %s --wait messages.jsonl",
		tool, shellWord(s.Mapping), input.Name)
	say(`  curl -H "Authorization: Bearer %s" --json @message.json '%s/v1/inputs/%s?wait=5s'`,
		cmp.Or(s.ownPublishToken, "$TUPLESYNC_PUBLISH_TOKEN"), s.workerURL, input.Name)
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
