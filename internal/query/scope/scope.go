// Package scope answers which objects a subject may read, from a cache that busts keep fresh.
package scope

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/tuplesync/tuplesync/client"
	"github.com/tuplesync/tuplesync/internal/base/secrets"
	"github.com/tuplesync/tuplesync/internal/base/usertext"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/cache"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

const (
	defaultType     = "knowledge_base"
	defaultRelation = "can_read"

	// minKeyBytes is the size of HS256's hash.
	minKeyBytes = 32
	audience    = "tuplesync-scope"

	// The bounds of each cache of answers.
	cacheEntries = 10_000
	cacheBytes   = 64 << 20
	// stringBytes is what a string costs beside its text.
	stringBytes = 16
)

// Settings shapes the answers.
type Settings struct {
	OrgKey         string        `name:"org-key" env:"CAIPE_ORG_KEY" help:"The organization whose admins see everything. Unset, it is caipe in CAIPE's layout, and none in any other."`
	NoBypass       bool          `name:"no-admin-bypass" env:"RAG_ADMIN_BYPASS_DISABLED" help:"Give organization admins a bounded scope like anyone's."`
	Limit          *int          `name:"scope-limit" env:"TUPLESYNC_SCOPE_LIMIT" default:"256" help:"The most ids in a scope or a visibility."`
	TTL            time.Duration `name:"scope-ttl" env:"TUPLESYNC_SCOPE_TTL" default:"5m" help:"How long a scope is cached if no bust covers it."`
	SigningKey     string        `name:"scope-signing-key" env:"TUPLESYNC_SCOPE_SIGNING_KEY" help:"A secret of 32 bytes or more. With it, each scope also comes as a JWT."`
	SigningKeyFile string        `name:"scope-signing-key-file" env:"TUPLESYNC_SCOPE_SIGNING_KEY_FILE" help:"A file that holds the signing key."`
	TokenLife      time.Duration `name:"scope-token-life" env:"TUPLESYNC_SCOPE_TOKEN_LIFE" default:"30s" help:"How long a signed scope holds. No revoke can shorten that."`
}

// Question is what is asked.
type Question struct {
	StoreID, Subject, Type, Relation string
	Context                          fga.Context
}

// Answer is a whole scope.
type Answer struct {
	client.Scope
	// Conditional is set if it can rest on a condition. It may then change with no bust, so
	// nobody may cache it.
	Conditional bool
}

// NewQuestion fills in the defaults, and refuses what the model cannot answer.
// contextJSON may be "".
func NewQuestion(
	store *fga.Store, subject, objectType, relation, contextJSON string,
) (Question, error) {
	given, err := fga.ParseContext(contextJSON, store.Model())
	if err != nil {
		return Question{}, err
	}
	q := Question{
		StoreID:  store.ID,
		Subject:  subject,
		Type:     cmp.Or(objectType, defaultType),
		Relation: cmp.Or(relation, defaultRelation),
		Context:  given,
	}
	return q, q.check(store.Model())
}

func (q Question) check(live *model.Model) error {
	switch {
	case !isOneSubject(q.Subject):
		return fmt.Errorf("subject %.120q is not one subject: "+
			"write it as type:id, such as user:anne", q.Subject)
	case !live.HasType(tuple.Type(q.Subject)):
		return fmt.Errorf("subject %.120q has a type that the model lacks: "+
			"check the spelling", q.Subject)
	case !live.HasRelation(q.Type, q.Relation):
		return fmt.Errorf("the model has no relation %.60q on the type %.60q: "+
			"give type and relation", q.Relation, q.Type)
	}
	return nil
}

// isOneSubject refuses a wildcard, a userset, and whatever OpenFGA would not take.
func isOneSubject(subject string) bool {
	_, id := tuple.Split(subject)
	oneID := id != "" && id != "*" && !strings.ContainsAny(id, ":#")
	return oneID && len(subject) <= tuple.MaxUserBytes && usertext.IsWord(subject)
}

// cacheKey has the bypass, since a change of rules can change that with no bust.
type cacheKey struct {
	Question
	bypass bypass
}

// isConditional reports whether a condition can bear on the answer, or on the bypass.
func (k cacheKey) isConditional(live *model.Model) bool {
	hasBypass := k.bypass.organization != ""
	return live.Conditional(k.Type, k.Relation) ||
		(hasBypass && live.Conditional(adminType, adminRelation))
}

// outcome keeps "too many" as a value, so that it is cached too.
type outcome struct {
	scope   client.Scope
	tooMany *TooManyError
}

func (o outcome) terms() (terms cache.Terms) {
	for _, id := range o.scope.IDs {
		terms.Bytes += stringBytes + len(id)
	}
	return terms
}

// NewCache returns a worker's cache for one kind of answer. With a TTL of 0 it serves none.
func NewCache[K comparable, V any](
	ttl time.Duration, terms func(V) cache.Terms,
) *cache.Cache[K, V] {
	return &cache.Cache[K, V]{
		MaxEntries: cacheEntries,
		MaxBytes:   cacheBytes,
		TTL:        ttl,
		Terms:      terms,
	}
}

// Resolver is safe for concurrent use.
type Resolver struct {
	settings Settings
	key      []byte
	cache    *cache.Cache[cacheKey, outcome]
}

// NewResolver returns one that caches nothing until it follows busts.
func NewResolver(settings Settings) (*Resolver, error) {
	key, err := secrets.Secret("TUPLESYNC_SCOPE_SIGNING_KEY",
		settings.SigningKey, settings.SigningKeyFile)
	if err != nil {
		return nil, err
	}
	if key != "" && (len(key) < minKeyBytes || settings.TokenLife < time.Second) {
		return nil, fmt.Errorf("TUPLESYNC_SCOPE_SIGNING_KEY needs at least %d bytes "+
			"(try `openssl rand -hex 32`), and TUPLESYNC_SCOPE_TOKEN_LIFE at least 1s",
			minKeyBytes)
	}
	if settings.MaxIDs() < 1 {
		return nil, fmt.Errorf("TUPLESYNC_SCOPE_LIMIT is %d: give the most ids that an answer "+
			"may have, such as 5000", settings.MaxIDs())
	}
	held := NewCache[cacheKey](settings.TTL, outcome.terms)
	return &Resolver{settings: settings, key: []byte(key), cache: held}, nil
}

// Cache is what must be told of every bust.
func (r *Resolver) Cache() client.Listener { return r.cache }

// Resolve returns the whole scope or an error, never a part. fresh goes past the cache.
// applied is the ledger's rules, or nil while they are not known.
func (r *Resolver) Resolve(
	ctx context.Context, store *fga.Store, applied *rules.Rules, q Question, fresh bool,
) (Answer, error) {
	key := cacheKey{Question: q, bypass: r.settings.bypass(applied, store.Model())}
	conditional := key.isConditional(store.Model())
	load := func(ctx context.Context) (outcome, error) { return r.ask(ctx, store, key) }
	var (
		found outcome
		err   error
	)
	if fresh || conditional {
		found, err = load(ctx)
	} else {
		// No condition reads the context, so every context shares one entry.
		key.Context = fga.Context{}
		dependsOn := cache.Question{Subject: q.Subject, Types: []string{q.Type, adminType}}
		found, err = r.cache.Get(ctx, key, dependsOn, load)
	}
	if found.tooMany != nil {
		return Answer{}, found.tooMany
	}
	// The model may have gained a condition while OpenFGA was asked.
	conditional = conditional || key.isConditional(store.Model())
	return Answer{Scope: found.scope, Conditional: conditional}, err
}

func (r *Resolver) ask(ctx context.Context, store *fga.Store, q cacheKey) (outcome, error) {
	if q.bypass.organization != "" {
		admin, err := isAdmin(ctx, store, q)
		if admin && q.bypass.unsure {
			return outcome{}, errRulesUnknown
		}
		if err != nil || admin {
			return outcome{scope: client.Scope{All: admin}}, err
		}
	}
	ids, err := List(ctx, store, q.Question, r.settings.MaxIDs())
	if tooMany, past := errors.AsType[*TooManyError](err); past {
		return outcome{tooMany: tooMany}, nil
	}
	return outcome{scope: client.Scope{IDs: ids}}, err
}

// List returns all the ids that relationships allow, or none and an error. It knows no bypass.
func List(ctx context.Context, store *fga.Store, q Question, limit int) ([]string, error) {
	ids, err := store.ListWith(ctx, q.Subject, q.Relation, q.Type, q.Context)
	switch {
	case len(ids) > limit:
		return nil, &TooManyError{Limit: limit}
	case err != nil:
		return nil, err
	}
	if err := evaluateOperands(ctx, store, q); err != nil {
		return nil, err
	}
	return ids, nil
}

// evaluateOperands brings out a condition that failed unseen. One of OpenFGA's algorithms lists
// an "and" or a "but not" by checking each candidate, and a check can pass over such a failure.
// The list is then too short, or has an object that is blocked.
func evaluateOperands(ctx context.Context, store *fga.Store, q Question) error {
	live := store.Model()
	if !live.Conditional(q.Type, q.Relation) {
		return nil
	}
	for _, operand := range live.ConditionalOperands(q.Type, q.Relation) {
		objectType, relation := tuple.SplitUser(operand)
		if _, err := store.ListWith(ctx, q.Subject, relation, objectType, q.Context); err != nil {
			return err
		}
	}
	return nil
}

// isAdmin asks whether the subject is an admin of the bypass's organization.
func isAdmin(ctx context.Context, store *fga.Store, q cacheKey) (bool, error) {
	admin := tuple.Key{User: q.Subject, Relation: adminRelation, Object: q.bypass.organization}
	allowed, err := store.CheckWith(ctx, admin, q.Context)
	if allowed || !store.Model().Conditional(adminType, adminRelation) {
		return allowed, err
	}
	// A check passes over a condition that fails if another tuple of the relation is sound, and
	// otherwise fails even for a subject that the tuple does not reach. A listing does neither.
	ids, err := store.ListWith(ctx, q.Subject, adminRelation, adminType, q.Context)
	_, id := tuple.Split(q.bypass.organization)
	return err == nil && slices.Contains(ids, id), err
}

// Kind is "admin", "bounded" or "empty".
func Kind(s client.Scope) string {
	switch {
	case s.All:
		return "admin"
	case len(s.IDs) == 0:
		return "empty"
	}
	return "bounded"
}

// Sign returns a scope as a JWT that is bound to its subject, or "" where there is no key.
func (r *Resolver) Sign(q Question, s client.Scope) (string, error) {
	if len(r.key) == 0 {
		return "", nil
	}
	now := time.Now()
	claims := jwt.MapClaims{
		"iss":      "tuplesync",
		"aud":      audience,
		"sub":      q.Subject,
		"iat":      now.Unix(),
		"exp":      now.Add(r.settings.TokenLife).Unix(),
		"store_id": q.StoreID,
		"type":     q.Type,
		"relation": q.Relation,
		"scope":    Kind(s),
		"ids":      append([]string{}, s.IDs...), // An empty list, and never null.
	}
	if !FitsHeader(s) {
		// The token has to fit in a header too. A verifier that knows no digest allows nothing.
		sum := sha256.Sum256([]byte(strings.Join(s.IDs, "\n")))
		claims["ids"] = []string{}
		claims["ids_sha256"] = hex.EncodeToString(sum[:])
	}
	return jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(r.key)
}
