package client

import (
	"cmp"
	"context"
	stdjson "encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/internal/core/residual"
	"github.com/tuplesync/tuplesync/internal/edge/cache"
)

// visibilityLife bounds the age of an answer, since no bust says when a policy changes.
const visibilityLife = time.Minute

// VisibilityOptions says which rows are asked about. Type and Relation are required.
type VisibilityOptions struct {
	Type     string
	Relation string
	// Tenant is whose rows are read. It is required unless AnyTenant is set, so that a tenant
	// that is empty by mistake opens no other's rows.
	Tenant    string
	AnyTenant bool
	// Attributes is what the attribute policy knows of the subject.
	Attributes map[string]any
	// Context has values for the attribute policy, and for the model's conditions.
	Context map[string]any
	// Cached is as in ScopeOptions.
	Cached bool
}

// Visibility is the rows and fields that a subject may see. The zero value allows nothing. Each
// filter joins the tenant, the ids and the residual, and passes values only as parameters.
type Visibility struct {
	// IDs is what relationships allow. With none, nothing is visible, and no query need run.
	IDs []string
	// Residual is what the attribute policy still asks of each row.
	Residual stdjson.RawMessage
	// Redact has the fields to withhold, which Redacted does.
	Redact []string
	// Conditional is set if the ids rest on a condition. A Cache does not keep such an answer.
	Conditional bool

	filters visibilityFilters
	// age is how long the worker had held it.
	age time.Duration
}

// visibilityFilters keeps values as JSON, so that each caller gets a copy of its own to add to.
type visibilityFilters struct {
	Cypher struct {
		Node       string         `json:"node"`
		Edge       string         `json:"edge"`
		Parameters jsontext.Value `json:"parameters"`
	} `json:"cypher"`
	Vector   jsontext.Value `json:"vector"`
	Postgres struct {
		Predicate  string         `json:"predicate"`
		Parameters jsontext.Value `json:"parameters"`
		Setting    struct {
			Value string `json:"value"`
		} `json:"setting"`
	} `json:"postgres"`
	Unsupported map[string]string `json:"unsupported"`
}

func (v Visibility) cacheTerms() cache.Terms {
	// A life of 0 would mean no limit.
	return cache.Terms{Private: v.Conditional, Life: max(visibilityLife-v.age, 1)}
}

// Visibility asks which rows and fields a subject may see. With an error, it allows nothing.
func (r *Reader) Visibility(
	ctx context.Context, subject string, options VisibilityOptions,
) (Visibility, error) {
	body, err := options.encode(subject)
	if err != nil {
		return Visibility{}, err
	}
	var reply struct {
		IDs      []string          `json:"ids"`
		Residual jsontext.Value    `json:"residual"`
		Redact   []string          `json:"redact"`
		Filters  visibilityFilters `json:"filters"`
	}
	reply.Residual = jsontext.Value(`{"op":"false"}`)
	asked := question{method: http.MethodPost, path: "v1/visibility", body: body}
	asked.cached = options.Cached
	header, err := r.ask(ctx, asked, &reply)
	if err != nil {
		return Visibility{}, err
	}
	age, _ := strconv.Atoi(header.Get("Age")) // An answer that was just made has none.
	return Visibility{
		IDs:         reply.IDs,
		Residual:    stdjson.RawMessage(reply.Residual),
		Redact:      reply.Redact,
		Conditional: isConditional(header),
		filters:     reply.Filters,
		age:         time.Duration(age) * time.Second,
	}, nil
}

func (o VisibilityOptions) encode(subject string) ([]byte, error) {
	if (o.Tenant == "") != o.AnyTenant {
		return nil, errors.New("give either Tenant, or AnyTenant for every tenant's rows")
	}
	fields := map[string]any{
		"subject":    subject,
		"type":       o.Type,
		"relation":   o.Relation,
		"attributes": o.Attributes,
		"context":    o.Context,
	}
	if !o.AnyTenant {
		fields["tenant"] = o.Tenant
	}
	body, err := json.Marshal(fields)
	if err != nil {
		return nil, fmt.Errorf("encode the question: %w", err)
	}
	return body, nil
}

// Cypher returns a predicate on the node n, one on the ends a and b of an edge, and the parameters
// of both.
func (v Visibility) Cypher() (node, edge string, parameters map[string]any) {
	cypher := v.filters.Cypher
	return cmp.Or(cypher.Node, "false"), cmp.Or(cypher.Edge, "false"), object(cypher.Parameters)
}

// Vector returns a vector store's metadata filter. It fails if such a filter cannot say what the
// policy asks, and the filter then matches nothing.
func (v Visibility) Vector() (map[string]any, error) {
	filter := object(v.filters.Vector)
	if len(filter) == 0 {
		filter = Scope{}.Vector("id")
	}
	if reason, unsupported := v.filters.Unsupported["vector"]; unsupported {
		return filter, fmt.Errorf("the vector filter cannot hold the policy: %s", reason)
	}
	return filter, nil
}

// Postgres returns a predicate, and the arguments for its placeholders. They start at $1, so
// append the query's own.
func (v Visibility) Postgres() (predicate string, arguments []any) {
	_ = json.Unmarshal(v.filters.Postgres.Parameters, &arguments) // The zero value has none.
	return cmp.Or(v.filters.Postgres.Predicate, "false"), arguments
}

// PostgresSetting returns the arguments of `SELECT set_config($1, $2, true)`, to run inside the
// transaction that reads a table under PostgresVisibilityPolicy.
func (v Visibility) PostgresSetting() (name, value string) {
	return residual.PostgresSettingName, v.filters.Postgres.Setting.Value
}

// PostgresVisibilityPolicy is the USING expression of a row-level-security policy that holds a
// table to a Visibility. It matches no row while the setting is unset.
func PostgresVisibilityPolicy(table, idColumn, tenantColumn string) (string, error) {
	return residual.PostgresPolicy(table, residual.Fields{ID: idColumn, Tenant: tenantColumn})
}

// object decodes a JSON object, with whole numbers as int64, since a float64 would round some.
func object(text jsontext.Value) map[string]any {
	wholeNumbers := json.UnmarshalFromFunc(func(from *jsontext.Decoder, into *any) error {
		if from.PeekKind() != '0' {
			return errors.ErrUnsupported
		}
		token, err := from.ReadToken()
		if err != nil {
			return err
		}
		*into, err = strconv.ParseInt(token.String(), 10, 64)
		if err != nil {
			*into, err = strconv.ParseFloat(token.String(), 64)
		}
		return err
	})
	decoded := map[string]any{}
	if json.Unmarshal(text, &decoded, json.WithUnmarshalers(wholeNumbers)) != nil {
		return map[string]any{}
	}
	return decoded
}
