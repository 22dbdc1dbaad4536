package client

import (
	"reflect"
	"slices"
	"strings"
)

// Redacted returns a row without the fields in Redact, and leaves the row as it is.
//
// "a.b" names the key "a.b", and b within a, or within each item of a. It looks into the maps
// and slices that JSON decodes to. Where a is another map, a struct or raw bytes, all of a is
// withheld.
func (v Visibility) Redacted(row map[string]any) map[string]any { return without(row, v.Redact) }

func without(row map[string]any, fields []string) map[string]any {
	if row == nil {
		return nil
	}
	kept := make(map[string]any, len(row))
	for key, value := range row {
		if slices.Contains(fields, key) {
			continue
		}
		if rest, ok := withoutInner(value, fieldsWithin(key, fields)); ok {
			kept[key] = rest
		}
	}
	return kept
}

func fieldsWithin(key string, fields []string) (within []string) {
	for _, field := range fields {
		if rest, found := strings.CutPrefix(field, key+"."); found {
			within = append(within, rest)
		}
	}
	return within
}

// withoutInner reports false for a value that may hold one of the fields, and cannot be opened.
func withoutInner(value any, fields []string) (any, bool) {
	if len(fields) == 0 {
		return value, true
	}
	switch value := value.(type) {
	case nil, string, bool:
		return value, true
	case map[string]any:
		return without(value, fields), true
	case []map[string]any:
		items := slices.Clone(value)
		for i, item := range items {
			items[i] = without(item, fields)
		}
		return items, true
	case []any:
		items := slices.Clone(value)
		for i, item := range items {
			rest, ok := withoutInner(item, fields)
			if !ok {
				return nil, false
			}
			items[i] = rest
		}
		return items, true
	}
	number := reflect.ValueOf(value)
	return value, number.CanInt() || number.CanUint() || number.CanFloat()
}
