import { Get, Inject, Post } from '@nestjs/common';
import { Requires } from '../../access/requires.js';
import type { AuditEvent } from '../../event/event.js';
import type { Parameters } from '../../event/query/filter.js';
import { readPaging } from '../../event/query/paging.js';
import type { Attribution } from '../../log/attribution.js';
import type { Scope } from '../../log/read/conditions.js';
import { EventReader } from '../../log/read/event-reader.js';
import { ApiFailure, ApiParameters } from '../../nest/api-decorators.js';
import { AuditController } from '../../nest/audit-controller.js';
import {
  ApiBody,
  ApiCreatedResponse,
  ApiOkResponse,
  ApiOperation,
  ApiTags,
} from '../../nest/internals/openapi.js';
import { CallerAttribution, JsonBody, QueryParameters, ReadScope } from '../../nest/parameters.js';
import { AuditEventDto } from '../events/index.js';
import { REVIEW } from './review-records.js';
import { AuditReviewRequestDto, AuditReviewsDto } from './review.dto.js';
import { alreadyReviewed, nothingToReview, Reviews } from './reviews.js';

const PAGING_NAMES = ['limit', 'cursor'];

@ApiTags('Reviews')
@AuditController()
export class AuditReviewsController {
  constructor(
    @Inject(Reviews) private readonly reviews: Reviews,
    @Inject(EventReader) private readonly reader: EventReader,
  ) {}

  /** The one thing that an auditor may add to the log. */
  @Post('reviews')
  @Requires('inspect', 'read')
  @ApiOperation({ summary: "Record a review, from the last one's end" })
  @ApiBody({
    type: AuditReviewRequestDto,
    // A review stays for good, and tells an auditor that somebody looked.
    examples: { blank: { summary: 'Refused until you say what you found', value: { note: '' } } },
  })
  @ApiCreatedResponse({ type: AuditEventDto })
  @ApiFailure(409, 'The log is empty', nothingToReview())
  @ApiFailure(409, 'It is already reviewed through that position', alreadyReviewed(41))
  record(
    @JsonBody(AuditReviewRequestDto) { note, through_seq }: AuditReviewRequestDto,
    @CallerAttribution() by: Attribution,
  ): Promise<AuditEvent> {
    return this.reviews.record(note, through_seq ?? undefined, by);
  }

  @Get('reviews')
  @Requires('inspect', 'read')
  @ApiOperation({ summary: 'The reviews, newest first, and what is left to review' })
  @ApiParameters(PAGING_NAMES)
  @ApiOkResponse({ type: AuditReviewsDto })
  async list(@ReadScope() scope: Scope, @QueryParameters(PAGING_NAMES) query: Parameters): Promise<object> {
    const page = await this.reader.query(scope, { event_type: [REVIEW] }, readPaging(query));
    return { ...page, ...(await this.reviews.status(scope.tenant)) };
  }
}
