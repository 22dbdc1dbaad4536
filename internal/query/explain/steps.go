package explain

import (
	"context"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Path is a paths.Path with the facts of each tuple.
type Path []*Step

// Step is one tuple of a path.
type Step struct {
	tuple.Key
	Condition *events.Condition `json:"condition,omitzero"`
	// Facts has the newest first.
	Facts []Reason `json:"facts"`
	// Foreign is set where the tuple is stored, and no event speaks of it.
	Foreign bool             `json:"foreign"`
	Drift   projection.Drift `json:"drift,omitempty"`
	// State is "" where the tuple is stored and counts.
	State             paths.State `json:"state,omitempty"`
	MissingParameters []string    `json:"missing_parameters,omitempty"`
	// LiftsBlock is set where the tuple only keeps an exclusion from holding.
	LiftsBlock bool `json:"lifts_block,omitzero"`
}

// BrokenPath does not give the relation: a step has a State, it is blocked, or it lacks something.
type BrokenPath struct {
	Path      Path    `json:"path"`
	BlockedBy []Block `json:"blocked_by,omitempty"`
	// Lacks has the branches of intersections to which there has never been a path.
	Lacks []Part `json:"lacks,omitempty"`
}

// Part is a piece of the definition of a relation, on one object.
type Part struct {
	Object   string `json:"object"`
	Relation string `json:"relation"`
	// Text is the piece in the modelling language.
	Text string `json:"part"`
}

// Block is what a relation subtracts, with the path by which that holds.
type Block struct {
	Part
	Path Path `json:"path"`
}

// Notes makes paths, and then looks up the facts of all their tuples together. Paths that have the
// same tuple share its Step.
type Notes struct {
	records Records
	steps   map[paths.Step]*Step
	// lookups has an entry for each step that is still unfilled.
	unfilled []*Step
	lookups  []Lookup
}

// NewNotes takes where the facts come from.
func NewNotes(records Records) *Notes {
	return &Notes{records: records, steps: map[paths.Step]*Step{}}
}

// Path returns a path whose steps get their facts at the next Fill.
func (n *Notes) Path(found paths.Path) Path {
	path := make(Path, len(found))
	for i, step := range found {
		if n.steps[step] == nil {
			n.steps[step] = n.newStep(step)
		}
		path[i] = n.steps[step]
	}
	return path
}

func (n *Notes) newStep(found paths.Step) *Step {
	step := &Step{
		Key:               found.Key,
		Condition:         found.Condition.Decode(),
		MissingParameters: found.Missing,
		LiftsBlock:        found.Lifts,
	}
	if found.State != paths.Holds {
		step.State = found.State
	}
	lookup := Lookup{Tuple: found.Key}
	if found.State != paths.Gone {
		lookup.Stored = &found.Stored
	}
	n.unfilled = append(n.unfilled, step)
	n.lookups = append(n.lookups, lookup)
	return step
}

func (n *Notes) broken(found paths.Broken) BrokenPath {
	broken := BrokenPath{Path: n.Path(found.Path)}
	for _, block := range found.Blocks {
		broken.BlockedBy = append(broken.BlockedBy, Block{Part(block.Part), n.Path(block.Path)})
	}
	for _, part := range found.Lacks {
		broken.Lacks = append(broken.Lacks, Part(part))
	}
	return broken
}

// Fill gives their facts to the steps that were made since the last call.
func (n *Notes) Fill(ctx context.Context) error {
	entries, err := n.records.Look(ctx, n.lookups)
	if err != nil {
		return err
	}
	for i, step := range n.unfilled {
		step.Facts = entries[i].Record.Facts
		step.Drift = entries[i].Record.Drift
		step.Foreign = step.Drift == projection.Foreign
	}
	n.unfilled, n.lookups = nil, nil
	return nil
}
