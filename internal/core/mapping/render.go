package mapping

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/events"
)

// render appends a template's JSON to r.out. It appends nothing for an optional that has no value.
func (r *run) render(t *template) *Error {
	switch t.form {
	case formWhole:
		return r.renderWhole(t)
	case formText:
		return r.renderText(t)
	case formList:
		return r.renderChildren(t, '[', ']')
	case formObject:
		return r.renderChildren(t, '{', '}')
	}
	r.out = append(r.out, t.literal...)
	return nil
}

func (r *run) renderChildren(t *template, opening, closing byte) *Error {
	r.out = append(r.out, opening)
	for _, child := range t.children {
		before := len(r.out)
		r.out = appendComma(r.out)
		if child.key != nil {
			if err := r.render(child.key); err != nil {
				return err
			}
			r.out = append(r.out, ':')
		}
		start := len(r.out)
		if err := r.render(child); err != nil {
			return err
		}
		if len(r.out) == start {
			r.out = r.out[:before]
		}
	}
	r.out = append(r.out, closing)
	return r.checkKeys(t)
}

// checkKeys names the place of a key that came twice, which the parser would not.
func (r *run) checkKeys(t *template) *Error {
	if len(t.children) < 2 || !slices.ContainsFunc(t.children, hasComputedKey) {
		return nil
	}
	var keys []string
	for _, child := range t.children {
		start := len(r.out)
		if err := r.render(child.key); err != nil {
			return err
		}
		key := string(r.out[start:])
		r.out = r.out[:start]
		if slices.Contains(keys, key) {
			return child.fail("the key " + key + " comes twice: make the keys differ")
		}
		keys = append(keys, key)
	}
	return nil
}

func hasComputedKey(t *template) bool { return t.key != nil && t.key.form != formLiteral }

func (t *template) fail(problem string) *Error {
	return &Error{Line: t.node.Line, Field: t.field, Problem: problem}
}

func (r *run) renderText(t *template) *Error {
	r.text = r.text[:0]
	for _, p := range t.pieces {
		if p.value == nil {
			r.text = append(r.text, p.text...)
			continue
		}
		v, failure := r.evaluate(p.value)
		if failure != nil {
			return failure
		}
		id, err := validID(v)
		if err != nil {
			return p.value.refuse(err)
		}
		if !r.spend(weighText(len(id)), 1) {
			return t.fail(errTooCostly.Error())
		}
		r.text = append(r.text, id...)
	}
	r.out, _ = jsontext.AppendQuote(r.out, r.text) // The file and each id are UTF-8.
	return nil
}

func (r *run) renderWhole(t *template) *Error {
	v, failure := r.evaluate(t.whole)
	if failure != nil || unwrap(v) == nil {
		return failure
	}
	if !r.spend(weigh(v, maxCost), 1) {
		return t.fail(errTooCostly.Error())
	}
	path, err := r.write(unwrap(v), t.shape, 1)
	switch {
	case err == nil:
		return nil
	case path == "":
		return t.whole.refuse(err)
	}
	failure = t.fail(fmt.Sprintf("the value from `%s` %v", t.whole.text, err))
	failure.Field += path
	return failure
}

var errNotUTF8 = errors.New("is not UTF-8: write escape(...) around it")

// write appends a value as JSON. With an error comes the path within the value to its cause.
func (r *run) write(v ref.Val, s *shape, depth int) (path string, err error) {
	switch {
	case v == types.NullValue && s.takesNull:
		r.out = append(r.out, "null"...)
		return "", nil
	case v == types.NullValue:
		return "", fmt.Errorf("is null: it must be %s, or to leave the field out "+
			"write unlessNull(...) around it", s.kind)
	case depth > events.MaxDepth:
		return "", errTooDeep
	case s.kind == kindTime:
		at, err := timeOf(v)
		r.out = append(at.AppendFormat(append(r.out, '"'), time.RFC3339Nano), '"')
		return "", err
	}
	if items, isList := v.(traits.Lister); isList && s.takes(kindList) {
		return r.writeList(items, s, depth)
	}
	if members, isObject := v.(traits.Mapper); isObject && s.takes(kindObject) {
		return r.writeObject(members, s, depth)
	}
	return "", r.writeScalar(v, s)
}

func (r *run) writeScalar(v ref.Val, s *shape) (err error) {
	var written kind
	switch v := v.(type) {
	case types.String:
		written = kindText
		r.out, err = jsontext.AppendQuote(r.out, string(v))
	case types.Bool:
		written = kindFlag
		r.out = strconv.AppendBool(r.out, bool(v))
	case types.Int, types.Uint:
		written = kindNumber
		r.out = fmt.Append(r.out, v.Value())
	case types.Double:
		if !math.IsNaN(float64(v)) && !math.IsInf(float64(v), 0) {
			written = kindNumber
			r.out = strconv.AppendFloat(r.out, float64(v), 'f', -1, 64)
		}
	case types.Timestamp, types.Duration:
		// A condition's context has both as text.
		written = kindTime
		r.out = appendText(r.out, string(v.ConvertToType(types.StringType).(types.String)))
	}
	switch {
	case err != nil:
		return errNotUTF8
	case written == kindNumber && s.kind == kindText:
		return fmt.Errorf("is %s: it must be text, so write id(...) around it", describe(v))
	case written == "" || !s.takes(written):
		return fmt.Errorf("is %s: it must be %s", describe(v), s.kind)
	}
	return nil
}

func (r *run) writeList(items traits.Lister, s *shape, depth int) (path string, err error) {
	r.out = append(r.out, '[')
	for i := range lengthOf(items) {
		item := unwrap(items.Get(types.Int(i)))
		if item == nil {
			continue
		}
		r.out = appendComma(r.out)
		if path, err := r.write(item, s.item(), depth+1); err != nil {
			return "[" + strconv.Itoa(i) + "]" + path, err
		}
	}
	r.out = append(r.out, ']')
	return "", nil
}

func (r *run) writeObject(members traits.Mapper, s *shape, depth int) (path string, err error) {
	r.out = append(r.out, '{')
	for it := sortedKeys(members).Iterator(); it.HasNext() == types.True; {
		key := it.Next()
		name, isText := key.(types.String)
		if !isText {
			return "", fmt.Errorf("has a key that is %s: it must be text", describe(key))
		}
		value := unwrap(members.Get(key))
		if value == nil {
			continue
		}
		r.out, err = jsontext.AppendQuote(appendComma(r.out), string(name))
		if err != nil {
			return "", errNotUTF8
		}
		r.out = append(r.out, ':')
		if path, err := r.write(value, s.member(string(name)), depth+1); err != nil {
			return "." + string(name) + path, err
		}
	}
	r.out = append(r.out, '}')
	return "", nil
}
