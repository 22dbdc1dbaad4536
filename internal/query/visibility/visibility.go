// Package visibility answers which rows and fields a subject may see: the ids that relationships
// allow, narrowed by an attribute policy.
package visibility

import (
	"context"
	"errors"
	"time"

	"github.com/go-json-experiment/json"
	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/core/residual"
	"github.com/tuplesync/tuplesync/internal/edge/busts"
	"github.com/tuplesync/tuplesync/internal/edge/cache"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/policy"
	"github.com/tuplesync/tuplesync/internal/query/scope"
)

// maxAge bounds how long an answer is kept, since no bust says when a policy changes.
const maxAge = time.Minute

// Answer is a whole answer. Callers share it, so none may change it.
type Answer struct {
	// JSON is the reply, or nil if nothing is visible. It is kept encoded, since encoding would
	// be most of the cost of a cached answer.
	JSON []byte
	// Conditional is set if the ids can rest on a condition. Nobody may cache them then.
	Conditional bool
	// Made is when OpenFGA and the engine were asked.
	Made time.Time

	// tooMany is a value and no error, so that it is cached too.
	tooMany *scope.TooManyError
}

type reply struct {
	Scope       string           `json:"scope"`
	IDs         []string         `json:"ids"`
	Residual    residual.Node    `json:"residual"`
	Redact      []string         `json:"redact"`
	Filters     residual.Filters `json:"filters"`
	Conditional bool             `json:"conditional,omitzero"`
}

// Resolver is safe for concurrent use.
type Resolver struct {
	engine *policy.Engine
	fields residual.Fields
	maxIDs int
	cache  *cache.Cache[digest, Answer]
}

// NewResolver returns one that caches nothing until it follows busts. It keeps to the limit of
// scopes, and to their TTL where that is shorter than its own.
func NewResolver(engine *policy.Engine, fields residual.Fields, scopes scope.Settings) *Resolver {
	terms := func(a Answer) cache.Terms {
		return cache.Terms{Private: a.Conditional, Bytes: cap(a.JSON)}
	}
	return &Resolver{
		engine: engine,
		fields: fields,
		maxIDs: scopes.MaxIDs(),
		cache:  scope.NewCache[digest](min(scopes.TTL, maxAge), terms),
	}
}

// Cache is what must be told of every bust.
func (r *Resolver) Cache() busts.Holder { return r.cache }

// Resolve returns the whole answer or an error, never a part. fresh goes past the cache.
func (r *Resolver) Resolve(
	ctx context.Context, store *fga.Store, q Question, fresh bool,
) (found Answer, err error) {
	load := func(ctx context.Context) (Answer, error) { return r.ask(ctx, store, q) }
	if fresh || store.Model().Conditional(q.Type, q.Relation) {
		found, err = load(ctx)
	} else {
		dependsOn := cache.Question{Subject: q.Subject, Types: []string{q.Type}}
		found, err = r.cache.Get(ctx, q.digest(), dependsOn, load)
	}
	if found.tooMany != nil {
		return Answer{}, found.tooMany
	}
	return found, err
}

func (r *Resolver) ask(ctx context.Context, store *fga.Store, q Question) (Answer, error) {
	answer := Answer{Made: time.Now(), Conditional: store.Model().Conditional(q.Type, q.Relation)}
	var (
		ids      []string
		decision residual.Decision
	)
	both, ctx := errgroup.WithContext(ctx)
	both.Go(func() (err error) {
		ids, err = scope.List(ctx, store, q.listing, r.maxIDs)
		if errors.As(err, &answer.tooMany) {
			// The policy may yet deny them all.
			return nil
		}
		return err
	})
	both.Go(func() (err error) {
		decision, err = r.engine.Decide(ctx, q.Request)
		return err
	})
	if err := both.Wait(); err != nil {
		return Answer{}, err
	}
	// The model may have gained a condition while OpenFGA was asked.
	answer.Conditional = answer.Conditional || store.Model().Conditional(q.Type, q.Relation)
	if decision.Residual.IsFalse() {
		answer.tooMany = nil
		return answer, nil
	}
	if len(ids) == 0 {
		return answer, nil
	}
	filters, err := residual.NewFilters(r.fields, q.Tenant, ids, decision.Residual)
	if err != nil {
		return Answer{}, err
	}
	answer.JSON, err = json.Marshal(reply{
		Scope:       "bounded",
		IDs:         ids,
		Residual:    decision.Residual,
		Redact:      decision.Redact,
		Filters:     filters,
		Conditional: answer.Conditional,
	}, json.Deterministic(true))
	return answer, err
}
