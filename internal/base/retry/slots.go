package retry

import "context"

// Occupy runs do once there is room in slots, and takes up one of them meanwhile.
func Occupy(ctx context.Context, slots chan struct{}, do func() error) error {
	select {
	case slots <- struct{}{}:
		defer func() { <-slots }()
		return do()
	case <-ctx.Done():
		return ctx.Err()
	}
}
