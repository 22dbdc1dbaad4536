package httpapi

import (
	"errors"
	"net/http"
	"strings"

	"github.com/tuplesync/tuplesync/client"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/query/scope"
)

// The names that the reply's filters use.
const (
	filterField = "datasource_id"
	scopeHeader = "X-Caipe-Kb-Scope"
)

// conditionalHeader marks an answer that must not be cached. A 204 has no body to say so in.
const conditionalHeader = "Tuplesync-Conditional"

// inBodyHeader stands in for scopeHeader where the ids are too many for it.
const inBodyHeader = "Tuplesync-Scope-In-Body"

type scopeReply struct {
	Scope   string         `json:"scope"`
	IDs     []string       `json:"ids,omitempty"`
	Filters map[string]any `json:"filters"`
	Token   string         `json:"token,omitempty"`
	// Conditional repeats conditionalHeader.
	Conditional bool `json:"conditional,omitzero"`
}

func (s *Server) scope(c call) error {
	store := s.Store()
	if store == nil {
		return notYet("OpenFGA")
	}
	question, err := scope.NewQuestion(store, c.query.Get("subject"),
		c.query.Get("type"), c.query.Get("relation"), c.query.Get("context"))
	if err != nil {
		return badRequest("%v", err)
	}
	found, err := s.scopes.Resolve(c.Context(), store, s.appliedRules(), question, c.wantsFresh())
	if err != nil {
		return scopeProblem(err)
	}
	reply := scopeReply{
		Scope:       scope.Kind(found.Scope),
		IDs:         found.IDs,
		Filters:     filters(found.Scope),
		Conditional: found.Conditional,
	}
	reply.Token, err = s.scopes.Sign(question, found.Scope)
	if err != nil {
		return err
	}
	if found.Conditional {
		c.reply.Header().Set(conditionalHeader, "true")
	}

	s.Metrics.ScopeRequests.WithLabelValues(reply.Scope).Inc()
	s.Metrics.ScopeSize.WithLabelValues(reply.Scope).Observe(float64(len(found.IDs)))
	switch reply.Scope {
	case "empty":
		c.reply.WriteHeader(http.StatusNoContent)
		return nil
	case "bounded":
		s.Metrics.FilterRewrites.Inc()
	}
	switch {
	case c.query.Get("header") == "false":
		// Long ids can exceed the 16 KiB of headers that some clients take.
	case scope.FitsHeader(found.Scope):
		c.reply.Header().Set(scopeHeader, found.Header())
	default:
		c.reply.Header().Set(inBodyHeader, "true")
	}
	return c.answer(http.StatusOK, reply)
}

// wantsFresh reports whether a request is to go past the worker's cache.
func (c call) wantsFresh() bool {
	directives := strings.Join(c.Header.Values("Cache-Control"), ",")
	return strings.Contains(strings.ToLower(directives), "no-cache")
}

// scopeProblem makes a 400 of each failure that only the caller can mend.
func scopeProblem(err error) error {
	if condition, failed := errors.AsType[*fga.ConditionError](err); failed {
		return badRequest("%v", condition)
	}
	if _, past := errors.AsType[*scope.TooManyError](err); past {
		return badRequest("%v", err)
	}
	return err
}

func filters(s client.Scope) map[string]any {
	// The names are constants, so none is refused.
	node, parameters, _ := s.Cypher("n")
	edge, _, _ := s.Cypher("a", "b")
	predicate, argument, _ := s.Postgres(filterField, 1)
	return map[string]any{
		"cypher": map[string]any{"node": node, "edge": edge, "parameters": parameters},
		"vector": s.Vector(filterField),
		"postgres": map[string]any{
			"predicate":  predicate,
			"parameters": []any{argument},
			"setting": map[string]string{
				"name":  client.PostgresSettingName,
				"value": s.PostgresSetting(),
			},
		},
	}
}
