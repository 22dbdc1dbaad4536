package broker

import (
	"errors"

	"github.com/tuplesync/tuplesync/internal/base/retry"
)

// Finding is something about NATS that an operator should know.
type Finding struct {
	// Fatal is set where it would stop the worker, or lose data.
	Fatal  bool
	Cause  string
	Remedy string
}

func (f Finding) String() string { return f.Cause + ": " + f.Remedy }

func fatal(cause, remedy string) *Finding {
	return &Finding{Fatal: true, Cause: cause, Remedy: remedy}
}

// refusal returns nil for no finding.
func (f *Finding) refusal() error {
	if f == nil {
		return nil
	}
	return retry.Terminal(errors.New(f.String()))
}

// findings collects those of one check.
type findings []Finding

// add ignores nil.
func (all *findings) add(f *Finding) {
	if f != nil {
		*all = append(*all, *f)
	}
}

func (all *findings) warn(cause, remedy string) { all.add(&Finding{Cause: cause, Remedy: remedy}) }
