package evict

// queue is entries in the order of their last use, which is all that LRU needs.
type queue[T any] struct{ oldest, newest *Entry[T] }

func (q *queue[T]) Add(e *Entry[T]) {
	e.older, e.newer = q.newest, nil
	if q.newest == nil {
		q.oldest = e
	} else {
		q.newest.newer = e
	}
	q.newest = e
}

func (q *queue[T]) Remove(e *Entry[T]) {
	if e.older == nil {
		q.oldest = e.newer
	} else {
		e.older.newer = e.newer
	}
	if e.newer == nil {
		q.newest = e.older
	} else {
		e.newer.older = e.older
	}
}

func (q *queue[T]) Touch(e *Entry[T]) {
	q.Remove(e)
	q.Add(e)
}

func (q *queue[T]) oldestUnpinned() *Entry[T] {
	e := q.oldest
	for e != nil && e.Pins > 0 {
		e = e.newer
	}
	return e
}

func (q *queue[T]) Evict() *Entry[T] {
	e := q.oldestUnpinned()
	if e != nil {
		q.Remove(e)
	}
	return e
}
