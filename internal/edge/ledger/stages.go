package ledger

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// Stage is what the header said of the rules from some time on. A change of rules has three stages.
type Stage struct {
	// Since is on NATS's clock, and names the stage.
	Since      time.Time `json:"since,omitzero"`
	StoreID    string    `json:"store_id"`
	Rules      string    `json:"rules"`
	Former     []string  `json:"former,omitempty"`
	KeepFormer bool      `json:"keep_former,omitzero"`
}

// Stage returns the present stage, with no time.
func (h Header) Stage() Stage {
	return Stage{StoreID: h.StoreID, Rules: h.Rules, Former: h.Former, KeepFormer: h.KeepFormer}
}

// Same reports whether two stages differ only in their times.
func (s Stage) Same(other Stage) bool {
	return s.StoreID == other.StoreID && s.Rules == other.Rules &&
		s.KeepFormer == other.KeepFormer && slices.Equal(s.Former, other.Former)
}

// Among reports whether one of some stages has the same time, and so is this stage.
func (s Stage) Among(stages []Stage) bool {
	return slices.ContainsFunc(stages, func(other Stage) bool {
		return other.Since.Equal(s.Since)
	})
}

// SortStages puts the oldest first.
func SortStages(stages []Stage) {
	slices.SortFunc(stages, func(a, b Stage) int { return a.Since.Compare(b.Since) })
}

func (s Stage) parse() (projection.Stage, error) {
	var parsed []*rules.Rules
	for _, text := range append([]string{s.Rules}, s.Former...) {
		r, err := rules.Parse(text)
		if err != nil {
			return projection.Stage{}, retry.Terminal(
				fmt.Errorf("the ledger's rules cannot be read (%w): upgrade tuplesync", err))
		}
		parsed = append(parsed, r)
	}
	return projection.Stage{Since: fact.At(s.Since), Rules: parsed[0], Former: parsed[1:]}, nil
}

// Stages returns the stages that the ledger has entered, oldest first.
func (l *Ledger) Stages() []Stage {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.stages
}

func (l *Ledger) applyStage(key string, m broker.Message) error {
	var stage Stage
	if err := json.Unmarshal(m.Body, &stage); err != nil {
		return damaged(key, err)
	}
	stages := l.Stages()
	if stage.Among(stages) {
		return nil
	}
	stages = append(slices.Clone(stages), stage)
	SortStages(stages)
	parsed := make([]projection.Stage, len(stages))
	for i, s := range stages {
		var err error
		parsed[i], err = s.parse()
		if err != nil {
			return err
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stages = stages
	l.view.Timeline = projection.NewTimeline(parsed)
	l.version.Add(1)
	return nil
}

// Enter adds a stage. Its rules become the header's, unless the ledger has a stage that is at
// least as late.
func (l *Ledger) Enter(ctx context.Context, stage Stage) error {
	atLeastAsLate := func(other Stage) bool { return !other.Since.Before(stage.Since) }
	err := l.UpdateHeader(ctx, func(h *Header) {
		if !slices.ContainsFunc(l.Stages(), atLeastAsLate) {
			h.Rules = stage.Rules
			h.Former = stage.Former
			h.KeepFormer = stage.KeepFormer
		}
	})
	if err != nil {
		return err
	}
	value, err := json.Marshal(stage)
	if err != nil {
		return fmt.Errorf("encode a stage of the rules: %w", err)
	}
	_, err = l.put(ctx, stagePrefix+strconv.FormatInt(stage.Since.UnixNano(), 10), value, 0)
	if err := UnlessConflict(err); err != nil {
		return err
	}
	return l.Sync(ctx)
}
