package projection_test

import (
	"flag"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) {
	// The command line can ask for other seeds and more cases.
	_ = flag.Set("rapid.seed", "1")
	// With -short, rapid runs a fifth of these.
	_ = flag.Set("rapid.checks", "400")
	goleak.VerifyTestMain(m)
}
