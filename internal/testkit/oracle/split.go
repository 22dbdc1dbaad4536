package oracle

import (
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/tuplesync/tuplesync/events"
)

// Split deals a complete list out to some parts, at random. It returns any other data whole.
func Split(random *rand.Rand, data events.Data, count int) []events.Data {
	switch list := data.(type) {
	case events.GrantsSet:
		return splitSet(random, list, count)
	case events.TeamMembershipChanged:
		if list.Complete {
			return splitRoster(random, list, count)
		}
	}
	return []events.Data{data}
}

func splitRoster(random *rand.Rand, list events.TeamMembershipChanged, count int) []events.Data {
	shares := make([][]events.Member, count)
	for _, member := range list.Members {
		i := random.IntN(count)
		shares[i] = append(shares[i], member)
	}
	parts := make([]events.Data, count)
	for i, share := range shares {
		list.Members = share
		list.Part = events.Part{Number: i + 1, Count: count}
		parts[i] = list
	}
	return parts
}

// splitSet names each relation in at least one part, and at least one relation in each part.
func splitSet(random *rand.Rand, list events.GrantsSet, count int) []events.Data {
	shares := make([]map[string][]string, count)
	words := slices.Sorted(maps.Keys(list.Grants))
	for i := range shares {
		shares[i] = map[string][]string{words[random.IntN(len(words))]: {}}
	}
	for _, word := range words {
		if len(list.Grants[word]) == 0 {
			shares[random.IntN(count)][word] = []string{}
		}
		for _, subject := range list.Grants[word] {
			share := shares[random.IntN(count)]
			share[word] = append(share[word], subject)
		}
	}
	parts := make([]events.Data, count)
	for i, share := range shares {
		list.Grants = share
		list.Part = events.Part{Number: i + 1, Count: count}
		parts[i] = list
	}
	return parts
}
