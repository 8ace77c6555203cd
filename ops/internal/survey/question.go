package survey

import (
	"context"
	"encoding/json"
	"sync"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/coordination/topology"
	"github.com/nasd-project/nasd/coordination/wire"
)

// Question is a call between nodes that takes nothing, and is answered with a T.
// The answer travels as JSON, so a release skips the fields that it does not know.
type Question[T any] struct {
	method mesh.Method[mesh.None, asJSON[T], *mesh.None, *asJSON[T]]
}

// NewQuestion declares a question under the name of its mesh method.
func NewQuestion[T any](name string) Question[T] {
	return Question[T]{mesh.NewMethod[mesh.None, asJSON[T]](name)}
}

// Answer has this node answer the question.
func (q Question[T]) Answer(m *mesh.Mesh, answer func(context.Context) T) {
	q.method.Handle(m, func(ctx context.Context, _ *mesh.None) (*asJSON[T], error) {
		return &asJSON[T]{answer(ctx)}, nil
	})
}

// Ask asks one node, which may be this one.
func (q Question[T]) Ask(ctx context.Context, m *mesh.Mesh, node id.Node) (answer T, err error) {
	reply, err := q.method.Call(ctx, m, node, &mesh.None{})
	if err != nil {
		return answer, err
	}
	return reply.Value, nil
}

// AskAll asks nodes at once, and returns the answers of those that give one in time.
func (q Question[T]) AskAll(ctx context.Context, m *mesh.Mesh, nodes []topology.Node) map[id.Node]T {
	answers, _ := q.gather(ctx, m, nodes)
	return answers
}

// gather is AskAll, which also says why each of the other nodes gave no answer.
func (q Question[T]) gather(ctx context.Context, m *mesh.Mesh, nodes []topology.Node) (map[id.Node]T, map[id.Node]error) {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	var mu sync.Mutex // guards answers and silences
	answers := map[id.Node]T{}
	silences := map[id.Node]error{}
	var calls sync.WaitGroup
	for _, n := range nodes {
		calls.Go(func() {
			answer, err := q.Ask(ctx, m, n.ID)
			mu.Lock()
			defer mu.Unlock()
			switch {
			case err == nil:
				answers[n.ID] = answer
			case !m.Hears(n.ID):
				silences[n.ID] = m.Silence(n.ID)
			default:
				silences[n.ID] = err
			}
		})
	}
	calls.Wait()
	return answers, silences
}

// asJSON is a message whose one field holds a value as JSON.
type asJSON[T any] struct{ Value T }

func (j *asJSON[T]) Fields(c *wire.Codec) {
	var text []byte
	if !c.Decoding() {
		text, _ = json.Marshal(j.Value) // Every field has a JSON form.
	}
	wire.Bytes(c, 1, &text)
	if c.Decoding() {
		c.Fail(json.Unmarshal(text, &j.Value))
	}
}
