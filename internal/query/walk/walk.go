// Package walk runs the walk of core/paths on a store, and has OpenFGA confirm what it finds.
package walk

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/base/usertext"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

// ErrTooLarge says that a question has passed its Limits.
var ErrTooLarge = errors.New("the question is too large")

// InvalidError is a mistake in a question, which the asker must mend.
type InvalidError struct{ error }

// Invalid makes an InvalidError.
func Invalid(format string, args ...any) error { return InvalidError{fmt.Errorf(format, args...)} }

// IsInvalid reports whether an error is the asker's to mend.
func IsInvalid(err error) bool { return errors.As(err, &InvalidError{}) }

// checksToACall is how many Checks count as one call, so that no limit depends on a batch's size.
const checksToACall = fga.BatchSize

// Limits bounds one question's work. A zero is no limit.
type Limits struct {
	// Calls to OpenFGA, and Tuples that they return.
	Calls, Tuples int64
}

// Settings says how to ask a store.
type Settings struct {
	Store *fga.Store
	// Context is a JSON object of values for conditions, or "".
	Context string
	Retry   retry.Policy
	Limits  Limits
	// Slots bounds the calls in flight, and may be shared. With nil, the store's concurrency does.
	Slots chan struct{}
	// Progress, if set, hears the totals after each call, perhaps from several goroutines.
	Progress func(tuplesRead, answersChecked int64)
}

// Session is one question's work, under one version of the model. It is a paths.Source, whose
// interface has no room for a context, so it holds the one that it began with.
type Session struct {
	// Model is the store's latest when the session began.
	Model *model.Model

	settings   Settings
	ctx        context.Context
	given      fga.Context
	conditions *conditions

	// spent is the work so far, in Checks.
	spent, tuples, checked atomic.Int64
	byType                 atomic.Int32
	pace                   pace
	inference              *inference
}

// Begin checks the context. It makes no call.
func Begin(ctx context.Context, settings Settings) (*Session, error) {
	live := settings.Store.Model()
	given, err := fga.ParseContext(settings.Context, live)
	if err != nil {
		return nil, InvalidError{err}
	}
	conditions, err := newConditions(ctx, live, given)
	if err != nil {
		return nil, err
	}
	if settings.Slots == nil {
		settings.Slots = make(chan struct{}, settings.Store.Concurrency())
	}
	return &Session{
		Model:      live,
		settings:   settings,
		ctx:        ctx,
		given:      given,
		conditions: conditions,
		pace:       newPace(),
		inference:  newInference(live),
	}, nil
}

// Walk returns a walk of the store. Nothing has confirmed what it finds.
func (s *Session) Walk() paths.Walk {
	return paths.Walk{Model: s.Model, Source: s, Judge: s.conditions.judge}
}

// call makes one call to OpenFGA, with retries, within the limits.
func (s *Session) call(ctx context.Context, attempt func(context.Context) error) error {
	return s.callFor(ctx, checksToACall, attempt)
}

// callFor is call for one that counts as some Checks.
func (s *Session) callFor(
	ctx context.Context, checks int, attempt func(context.Context) error,
) error {
	limit := s.settings.Limits.Calls
	if s.spent.Add(int64(checks)) > limit*checksToACall && limit > 0 {
		return fmt.Errorf("%w: it takes more than %d calls to OpenFGA", ErrTooLarge, limit)
	}
	err := s.settings.Retry.Do(ctx, "ask OpenFGA", func(ctx context.Context) error {
		err := retry.Occupy(ctx, s.settings.Slots, func() error { return attempt(ctx) })
		if isRefusal(err) {
			return retry.Terminal(err)
		}
		return err
	})
	if s.settings.Progress != nil {
		s.settings.Progress(s.tuples.Load(), s.checked.Load())
	}
	return err
}

func isRefusal(err error) bool {
	return fga.CauseOf(err) == fga.CauseRefused || fga.CauseOf(err) == fga.CauseTooMany
}

// CheckSubject refuses a subject that OpenFGA would not answer for.
func CheckSubject(live *model.Model, subject string) error {
	object, userset, isUserset := strings.Cut(subject, "#")
	tooLong := tuple.Key{User: subject}.TooLong()
	if tooLong || !isName(object) || (isUserset && strings.Contains(object, "*")) {
		return Invalid("%.200q is not a subject: give one such as user:anne or team:a#member",
			subject)
	}
	if isUserset {
		return CheckRelation(live, tuple.Type(object), userset)
	}
	return CheckType(live, tuple.Type(object))
}

// CheckObject refuses an object that OpenFGA would not answer for.
func CheckObject(live *model.Model, object string) error {
	tooLong := tuple.Key{Object: object}.TooLong()
	if tooLong || !isName(object) || tuple.IsWildcard(object) {
		return Invalid("%.200q is not an object: give one such as knowledge_base:runbooks", object)
	}
	return CheckType(live, tuple.Type(object))
}

func isName(text string) bool {
	objectType, id := tuple.Split(text)
	return objectType != "" && id != "" && !strings.ContainsAny(id, ":#") && usertext.IsWord(text)
}

// CheckType refuses a type that the model lacks.
func CheckType(live *model.Model, name string) error {
	if live.HasType(name) {
		return nil
	}
	return Invalid("the model has no type %.60q: use %s",
		name, strings.Join(live.TypeNames(), ", "))
}

// CheckRelation refuses a relation that the model lacks.
func CheckRelation(live *model.Model, objectType, name string) error {
	relations := live.Relations(objectType)
	switch {
	case live.HasRelation(objectType, name):
		return nil
	case !live.HasType(objectType):
		return CheckType(live, objectType)
	case len(relations) == 0:
		return Invalid("the model has no relations on %s: ask about another type", objectType)
	}
	return Invalid("the model has no relation %.60q on %s: use %s",
		name, objectType, strings.Join(relations, ", "))
}
