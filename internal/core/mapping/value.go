package mapping

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
)

// list is one from a message. It knows its weight, so that to charge for it costs nothing.
type list struct {
	traits.Lister
	weight int
}

func newList(items []ref.Val) *list {
	l := &list{Lister: types.NewRefValList(types.DefaultTypeAdapter, items), weight: costOfAValue}
	for _, item := range items {
		l.weight += weigh(item, maxCost)
	}
	return l
}

// object is one from a message, or its headers. It is cheaper to build than a Go map, and its keys
// come in order.
type object struct {
	members []member
	weight  int
	// foldsCase finds a key in any letter case. The members' own are then in lower case.
	foldsCase bool
}

type member struct {
	key   string
	value ref.Val
}

func newObject(members []member) *object {
	slices.SortFunc(members, func(a, b member) int { return strings.Compare(a.key, b.key) })
	o := &object{members: members, weight: costOfAValue}
	for _, m := range members {
		o.weight += weighText(len(m.key)) + weigh(m.value, maxCost)
	}
	return o
}

// Find implements traits.Mapper, as do the methods that follow.
func (o *object) Find(key ref.Val) (ref.Val, bool) {
	text, isText := key.(types.String)
	if !isText {
		return nil, false
	}
	wanted := string(text)
	if o.foldsCase {
		wanted = strings.ToLower(wanted)
	}
	i, found := slices.BinarySearchFunc(o.members, wanted, func(m member, wanted string) int {
		return strings.Compare(m.key, wanted)
	})
	if !found {
		return nil, false
	}
	return o.members[i].value, true
}

func (o *object) Get(key ref.Val) ref.Val {
	value, found := o.Find(key)
	if !found {
		return types.NewErr("no such key: %v", key)
	}
	return value
}

func (o *object) Contains(key ref.Val) ref.Val {
	_, found := o.Find(key)
	return types.Bool(found)
}

func (o *object) Iterator() traits.Iterator {
	keys := make([]string, len(o.members))
	for i, m := range o.members {
		keys[i] = m.key
	}
	return types.NewStringList(types.DefaultTypeAdapter, keys).Iterator()
}

func (o *object) Equal(other ref.Val) ref.Val {
	theirs, isObject := other.(traits.Mapper)
	if !isObject || theirs.Size() != o.Size() {
		return types.False
	}
	for _, m := range o.members {
		value, found := theirs.Find(types.String(m.key))
		if !found || types.Equal(m.value, value) != types.True {
			return types.False
		}
	}
	return types.True
}

func (o *object) ConvertToType(to ref.Type) ref.Val {
	switch to {
	case types.MapType:
		return o
	case types.TypeType:
		return types.MapType
	}
	return types.NewErr("an object can't become %s", to.TypeName())
}

func (o *object) ConvertToNative(to reflect.Type) (any, error) {
	return nil, fmt.Errorf("an object can't become %v", to)
}

func (o *object) Size() ref.Val     { return types.Int(len(o.members)) }
func (o *object) IsZeroValue() bool { return len(o.members) == 0 }
func (o *object) Type() ref.Type    { return types.MapType }
func (o *object) Value() any        { return o }

// unwrap returns an optional's value, or nil if it has none. Any other value is itself.
func unwrap(v ref.Val) ref.Val {
	optional, isOptional := v.(*types.Optional)
	switch {
	case !isOptional:
		return v
	case optional.HasValue():
		return unwrap(optional.GetValue())
	}
	return nil
}

// describe names a value, to follow "is" in a problem.
func describe(v ref.Val) string {
	switch v := unwrap(v).(type) {
	case nil:
		return "missing"
	case types.Null:
		return "null"
	case types.String:
		return "the text " + quote(string(v))
	case types.Int, types.Uint, types.Double:
		return fmt.Sprintf("the number %v", v.Value())
	case types.Bool:
		return fmt.Sprint(v.Value())
	case types.Timestamp:
		return string(kindTime)
	case traits.Lister:
		return string(kindList)
	case traits.Mapper:
		return string(kindObject)
	default:
		return "of the type " + v.Type().TypeName()
	}
}
