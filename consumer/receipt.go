package consumer

import (
	"errors"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/events"
)

// encodeReceipt cuts a receipt's texts until it fits in room bytes. The id, the outcome and each
// warning's code stay.
func encodeReceipt(receipt events.Receipt, room int) ([]byte, error) {
	body, err := json.Marshal(receipt)
	for keep := room / 2; err == nil && len(body) > room; keep /= 2 {
		if keep == 0 {
			return nil, errors.New("the receipt does not fit in a message")
		}
		body, err = json.Marshal(shortened(receipt, keep))
	}
	return body, err
}

func shortened(receipt events.Receipt, keep int) events.Receipt {
	cut := func(text string) string {
		if len(text) <= keep {
			return text
		}
		return strings.ToValidUTF8(text[:keep], "") + "..."
	}
	warnings := receipt.Warnings.All()
	for i := range warnings {
		warnings[i].Message = cut(warnings[i].Message)
	}
	receipt.Error = cut(receipt.Error)
	receipt.Warnings = events.NewWarnings(warnings...)
	return receipt
}
