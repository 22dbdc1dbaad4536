package walk

import (
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

const (
	// checkedOutright is how many of a session's findings get a Check of their own in any case.
	checkedOutright = 100
	// checkedOfAUserset is the same for the subjects that share one userset's answer.
	checkedOfAUserset = 3
)

// inference spares a long list most of its costly Checks. If OpenFGA says that Anne is a member
// of a team, and that the team's members can read, then she can. The first Check is cheap, and the
// second serves the whole team. The walk only picks the questions: the answers are OpenFGA's.
type inference struct {
	model *model.Model
	// excluding is nil until it is needed.
	excluding map[paths.Target]bool
	findings  int
	// uses counts the findings that a question about a userset could serve.
	uses    map[tuple.Key]int
	allowed map[tuple.Key]bool
}

func newInference(live *model.Model) *inference {
	return &inference{model: live, uses: map[tuple.Key]int{}, allowed: map[tuple.Key]bool{}}
}

// premises returns questions that give a finding's own a yes, if OpenFGA allows them all.
func (n *inference) premises(f paths.Finding) []tuple.Key {
	n.findings++
	own := []tuple.Key{f.Question}
	if n.findings <= checkedOutright || f.Verdict != paths.Yes || len(f.Conditions()) > 0 {
		return own
	}
	path, _ := f.Best()
	// Near OpenFGA's limit on depth, the parts may have answers where the whole has none.
	if len(path) == 0 || len(path) > paths.MaxDepth/2 {
		return own
	}
	question := n.unaliased(f.Question)
	first := path[0].Key
	shared := question
	shared.User = first.Object + "#" + first.Relation
	if first == question || first.User != question.User || shared.TooLong() || n.excludes(shared) {
		return []tuple.Key{question}
	}
	n.uses[shared]++
	allowed, asked := n.allowed[shared]
	if n.uses[shared] <= checkedOfAUserset || (asked && !allowed) {
		return []tuple.Key{question}
	}
	return []tuple.Key{first, shared}
}

// unaliased follows definitions such as "can_use: can_read".
func (n *inference) unaliased(question tuple.Key) tuple.Key {
	for range paths.MaxDepth {
		same := n.model.Rewrite(tuple.Type(question.Object), question.Relation).ComputedUserset
		if same == nil {
			break
		}
		question.Relation = same.GetRelation()
	}
	return question
}

func (n *inference) excludes(question tuple.Key) bool {
	if n.excluding == nil {
		n.excluding = paths.Excluding(n.model)
	}
	return n.excluding[paths.Target{Type: tuple.Type(question.Object), Relation: question.Relation}]
}

// unasked lists, once each, the premises that OpenFGA has not allowed yet.
func (n *inference) unasked(premises [][]tuple.Key) (questions []tuple.Key) {
	listed := map[tuple.Key]bool{}
	for _, some := range premises {
		for _, question := range some {
			if !n.allowed[question] && !listed[question] {
				listed[question] = true
				questions = append(questions, question)
			}
		}
	}
	return questions
}

func (n *inference) learn(decisions map[tuple.Key]*fga.Decision) {
	for question, decision := range decisions {
		n.allowed[question] = decision != nil && decision.Allowed
	}
}

func (n *inference) allHold(premises []tuple.Key) bool {
	for _, question := range premises {
		if !n.allowed[question] {
			return false
		}
	}
	return true
}
