package mapping

import (
	"errors"
	"slices"
	"strings"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
	"cel.dev/cel-go/interpreter"

	"github.com/tuplesync/tuplesync/events"
)

// A unit of cost is about 8 bytes of memory, or 20 ns.
const (
	maxCost      = 8_000_000
	bytesInAUnit = 8
	costOfAValue = 2
	// maxTextBytes bounds what one call can make of a string, which it pays for afterwards.
	maxTextBytes = 2 * events.MaxBytes
)

var errTooCostly = errors.New("the message is past the cost limit of a mapping: " +
	"send less in one message, or take out a loop within a loop")

// meter counts the cost of one message.
type meter struct {
	spent int64
	// noted has the size of the first argument of each call that is priced by two.
	noted map[*int64]int
}

// spend reports whether the message is still within the limit.
func (m *meter) spend(cost, times int) bool {
	m.spent += int64(cost) * int64(times)
	return m.spent <= maxCost
}

// weigh returns the size of a value with all that it holds. It gives up soon after the limit, since
// a list can hold another many times over.
func weigh(v ref.Val, limit int) int {
	weight := costOfAValue
	switch v := v.(type) {
	case types.String:
		return weighText(len(v))
	case types.Bytes:
		return weighText(len(v))
	case *object:
		return v.weight
	case *list:
		return v.weight
	case *types.Optional:
		if v.HasValue() {
			return weigh(v.GetValue(), limit)
		}
	case traits.Lister:
		for it := v.Iterator(); weight <= limit && it.HasNext() == types.True; {
			weight += weigh(it.Next(), limit-weight)
		}
	case traits.Mapper:
		for it := v.Iterator(); weight <= limit && it.HasNext() == types.True; {
			key := it.Next()
			weight += weigh(key, limit) + weigh(v.Get(key), limit-weight)
		}
	}
	return weight
}

func weighText(length int) int {
	if length > maxTextBytes {
		return maxCost + 1
	}
	return costOfAValue + length/bytesInAUnit
}

// lengthOf is 0 for what is neither a list nor an object.
func lengthOf(v ref.Val) int {
	switch v := v.(type) {
	case traits.Lister:
		return int(v.Size().(types.Int))
	case traits.Mapper:
		return int(v.Size().(types.Int))
	}
	return 0
}

// hook sees a value on its way through an expression, and returns it or another.
type hook func(m *meter, v ref.Val) ref.Val

// No expression can write these names.
const (
	hookFunction = "@hook"
	varMeter     = "@meter"
)

// hookStep is the step of a program that runs a hook.
type hookStep struct {
	id    int64
	inner interpreter.InterpretableV2
	hook  hook
}

func (s *hookStep) ID() int64 { return s.id }

func (s *hookStep) Eval(variables interpreter.Activation) ref.Val {
	return interpreter.EvalActivation(variables, s.Exec)
}

func (s *hookStep) Exec(frame *interpreter.ExecutionFrame) ref.Val {
	v := s.inner.Exec(frame)
	if types.IsError(v) {
		return v
	}
	found, _ := frame.ResolveName(varMeter)
	m := found.(*meter)
	v = s.hook(m, v)
	if m.spent > maxCost {
		// This is how CEL ends an evaluation. An error would be dropped by || or exists.
		panic(interpreter.EvalCancelledError{
			Cause:   interpreter.CostLimitExceeded,
			Message: errTooCostly.Error(),
		})
	}
	return v
}

func chargeSize(m *meter, v ref.Val) ref.Val {
	m.spend(weigh(v, maxCost), 1)
	return v
}

// chargeText is for a step that reads all of a string, and nothing within a list or an object.
func chargeText(m *meter, v ref.Val) ref.Val {
	if _, isText := v.(types.String); isText {
		return chargeSize(m, v)
	}
	return v
}

// chargeSearch is for the right side of "in". A key is found at once.
func chargeSearch(m *meter, v ref.Val) ref.Val {
	if _, isObject := v.(traits.Mapper); isObject {
		return v
	}
	return chargeSize(m, v)
}

// chargePairs is for a call that compares each item with those before it.
func chargePairs(m *meter, v ref.Val) ref.Val {
	m.spend(weigh(v, maxCost), 1+lengthOf(v)/8)
	return v
}

func chargeSquare(m *meter, v ref.Val) ref.Val {
	weight := weigh(v, maxCost)
	m.spend(weight, weight)
	return v
}

// chargeMatch pays for each instruction of a pattern at each byte, and for compiling it.
func chargeMatch(patternSize int) hook {
	const compiling = 8
	return func(m *meter, v ref.Val) ref.Val {
		m.spend(2*weigh(v, maxCost)+compiling, patternSize)
		return v
	}
}

func noteSize(call *int64) hook {
	return func(m *meter, v ref.Val) ref.Val {
		if m.noted == nil {
			m.noted = map[*int64]int{}
		}
		m.noted[call] = weigh(v, maxCost)
		return v
	}
}

func chargeRepeats(call *int64) hook {
	return func(m *meter, v ref.Val) ref.Val {
		text, _ := v.(types.String)
		m.spend(m.noted[call], len(text))
		return v
	}
}

// chargeLoop pays for every turn in advance. It also fixes the order of an object's keys, which
// Go would otherwise pick at random.
func chargeLoop(eachTurn int) hook {
	return func(m *meter, v ref.Val) ref.Val {
		m.spend(eachTurn, lengthOf(v))
		switch v := v.(type) {
		case *object, traits.Lister:
			return v
		case traits.Mapper:
			keys := sortedKeys(v)
			chargeSize(m, keys)
			return orderedMap{Mapper: v, keys: keys}
		}
		return types.NewErr("a loop needs a list or an object, and has %s", describe(v))
	}
}

// orderedMap is a map that an expression built, with its keys in order.
type orderedMap struct {
	traits.Mapper
	keys traits.Lister
}

func (m orderedMap) Iterator() traits.Iterator { return m.keys.Iterator() }

func sortedKeys(m traits.Mapper) traits.Lister {
	var keys []ref.Val
	for it := m.Iterator(); it.HasNext() == types.True; {
		keys = append(keys, it.Next())
	}
	slices.SortFunc(keys, compareKeys)
	return types.NewRefValList(types.DefaultTypeAdapter, keys)
}

func compareKeys(a, b ref.Val) int {
	if byType := strings.Compare(a.Type().TypeName(), b.Type().TypeName()); byType != 0 {
		return byType
	}
	comparer, isOrdered := a.(traits.Comparer)
	if !isOrdered {
		return 0
	}
	order, _ := comparer.Compare(b).(types.Int)
	return int(order)
}
