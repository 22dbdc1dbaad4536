package doctor

import (
	"context"

	"github.com/tuplesync/tuplesync/internal/edge/policy"
)

// policySeen is what a worker would find of the attribute policy at its start.
type policySeen struct {
	engine   string
	warnings []string
	err      error
}

func (s *policySeen) gather(ctx context.Context, settings policy.Settings) {
	engine, err := policy.Open(settings)
	if err != nil {
		s.err = err
		return
	}
	defer engine.Close()
	s.engine = engine.Name()
	s.warnings, s.err = engine.Check(ctx)
}

func (s policySeen) judge(r *Report) {
	if s.err != nil {
		r.add(Error, attributePolicy, s.err.Error(), "mend that, or /v1/visibility cannot answer")
	}
	for _, warning := range s.warnings {
		r.add(Warning, attributePolicy, warning,
			"mend that, or /v1/visibility may not answer as you mean it to")
	}
	if s.engine != "" && s.engine != "none" {
		r.pass(attributePolicy, "the engine (%s) answers, and its policy translates", s.engine)
	}
}
